// The vector kernels that make the input of a convolution, and a picture of its output.
#pragma once

#include <algorithm>

#include "simd.h"

namespace davsr {

template <int Lanes>
DAVSR_INLINE void rows(const Pack& a, int64_t begin, int64_t end) {
  const int width = a.cells.w, depth = a.cells.c, scale = a.scale;
  const int64_t pitch = a.picture.sh;
  // Each pixel is stored as four floats, three apart: the next one overwrites the alpha.
  std::vector<float> line(width * depth + 1);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.cells.h, y = row % a.cells.h;
    const float *from = a.picture.at(n, 0, y * scale, 0), *gain = a.gain.at(n, 0, y, 0);
    float* to = line.data();
    for (int x = 0; x < width; ++x) {
      Pixel centre = {};
      if (a.centre.data) centre = Pixel{*a.centre.at(n, 0, y, x), *a.centre.at(n, 1, y, x), *a.centre.at(n, 2, y, x), 0};
      const float factor = gain[x];
      for (int i = 0; i < scale; ++i) {
        for (int j = 0; j < scale; ++j, to += 3) put<4>(to, (get<4>(from + i * pitch + 4 * (x * scale + j)) - centre) * factor);
      }
    }
    a.cells.type == Type::bf16 ? convert<Lanes>(line.data(), a.cells.at<Bf16>(n, 0, y, 0), width * depth)
                               : convert<Lanes>(line.data(), a.cells.at(n, 0, y, 0), width * depth);
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const Unpack& a, int64_t begin, int64_t end) {
  const int width = a.cells.w, depth = a.cells.c, scale = a.scale;
  const Vec<4, int> colours = {-1, -1, -1, 0};
  std::vector<float> line(width * depth + 1);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.cells.h, y = row % a.cells.h;
    a.cells.type == Type::bf16 ? convert<Lanes>(a.cells.at<Bf16>(n, 0, y, 0), line.data(), width * depth)
                               : convert<Lanes>(a.cells.at(n, 0, y, 0), line.data(), width * depth);
    const float* gain = a.gain.at(n, 0, y, 0);
    for (int i = 0; i < scale; ++i) {
      const float *base = a.base.data ? a.base.at(n, 0, y * scale + i, 0) : nullptr, *from = line.data() + 3 * scale * i;
      float* to = a.picture.at(n, 0, y * scale + i, 0);
      for (int x = 0; x < width; ++x) {
        for (int j = 0; j < scale; ++j) {
          const int at = 4 * (x * scale + j);
          const Pixel detail = gain[x] * (Pixel)((Vec<4, int>)get<4>(from + x * depth + 3 * j) & colours);
          put<4>(to + at, base ? detail + get<4>(base + at) : detail);
        }
      }
    }
  }
}

}  // namespace davsr
