// What the kernels that blend pictures have in common.
#pragma once

#include <algorithm>

#include "simd.h"

namespace davsr {

// Bilinear enlargement of a small field, a row at a time, and its adjoint.
class Enlarger {
 public:
  Enlarger(int width, int scale) : width_(width), scale_(scale), line_(4 * (width + 2)) {}

  DAVSR_INLINE void plane(const View& field, int n, int c, Between y, float* to) {
    const float *top = field.at(n, c, y.first, 0), *bottom = field.at(n, c, y.second, 0);
    float* line = line_.data() + 1;
    const int width = width_;
    prefetch(bottom + field.sh, width);
    for (int x = 0; x < width; ++x) line[x] = top[x] + (bottom[x] - top[x]) * y.share;
    line[-1] = line[0], line[width] = line[width - 1];
    stretch<1>(line, to);
  }

  DAVSR_INLINE void pixels(const View& field, int n, Between y, float* to) {
    float* line = line_.data() + 4;
    const int width = width_;
    const float *top = field.at(n, 0, y.first, 0), *bottom = field.at(n, 0, y.second, 0);
    const int64_t plane = field.sc;
    for (int c = 0; c < 4; ++c) prefetch(bottom + c * plane + field.sh, width);
    int x = 0;
    for (; x + 4 <= width; x += 4) {
      Pixel square[4];
      DAVSR_UNROLL
      for (int c = 0; c < 4; ++c) {
        const Pixel upper = get<4>(top + c * plane + x);
        square[c] = upper + (get<4>(bottom + c * plane + x) - upper) * y.share;
      }
      transpose<4>(square);
      DAVSR_UNROLL
      for (int i = 0; i < 4; ++i) put<4>(line + 4 * (x + i), square[i]);
    }
    for (int i = 4 * x; i < 4 * width; ++i) {
      const int64_t at = i % 4 * plane + i / 4;
      line[i] = top[at] + (bottom[at] - top[at]) * y.share;
    }
    put<4>(line - 4, get<4>(line)), put<4>(line + 4 * width, get<4>(line + 4 * width - 4));
    stretch<4>(line, to);
  }

  DAVSR_INLINE void adjoint(const float* from, int step, const View& field, int n, int c, Between y) {
    float* line = line_.data() + 1;
    std::fill(line - 1, line + width_ + 1, 0.f);
    for (int phase = 0; phase < scale_; ++phase) {
      const float shift = (phase + 0.5f) / scale_ - 0.5f, share = std::fabs(shift);
      float* side = line + (shift < 0 ? -1 : 1);
      for (int x = 0; x < width_; ++x) line[x] += (1 - share) * from[(x * scale_ + phase) * step];
      for (int x = 0; x < width_; ++x) side[x] += share * from[(x * scale_ + phase) * step];
    }
    line[0] += line[-1], line[width_ - 1] += line[width_];
    float *top = field.at(n, c, y.first, 0), *bottom = field.at(n, c, y.second, 0);
    for (int x = 0; x < width_; ++x) top[x] += (1 - y.share) * line[x];
    for (int x = 0; x < width_; ++x) bottom[x] += y.share * line[x];
  }

 private:
  template <int Channels, int Scale>
  DAVSR_INLINE void stretch_by(const float* __restrict line, float* __restrict to) {
    const int width = width_;
    for (int x = 0; Channels == 4 && x < width; ++x) {
      const Pixel here = get<4>(line + 4 * x), before = get<4>(line + 4 * x - 4) - here, after = get<4>(line + 4 * x + 4) - here;
      DAVSR_UNROLL
      for (int phase = 0; phase < Scale; ++phase) {
        const float shift = (phase + 0.5f) / Scale - 0.5f;
        put<4>(to + 4 * (x * Scale + phase), here + (shift < 0 ? before : after) * std::fabs(shift));
      }
    }
    for (int x = 0; Channels == 1 && x < width; ++x) {
      DAVSR_UNROLL
      for (int phase = 0; phase < Scale; ++phase) {
        const float shift = (phase + 0.5f) / Scale - 0.5f;
        to[x * Scale + phase] = line[x] + (line[x + (shift < 0 ? -1 : 1)] - line[x]) * std::fabs(shift);
      }
    }
  }

  template <int Channels>
  DAVSR_INLINE void stretch(const float* line, float* to) {
    switch (scale_) {
      case 1: return stretch_by<Channels, 1>(line, to);
      case 2: return stretch_by<Channels, 2>(line, to);
      case 3: return stretch_by<Channels, 3>(line, to);
      default: return stretch_by<Channels, 4>(line, to);
    }
  }

  int width_, scale_;
  std::vector<float> line_;
};

// A picture of a batch, held by value so that stores cannot alias its fields.
struct Picture {
  float* data;
  int h, w;
  int64_t pitch;

  DAVSR_INLINE Picture(const View& v, int n) : data(v.at(n, 0, 0, 0)), h(v.h), w(v.w), pitch(v.sh) {}
  DAVSR_INLINE bool holds(int top, int left, int side = 4) const { return top >= 0 && left >= 0 && top + side <= h && left + side <= w; }
  DAVSR_INLINE float* near(int y, int x) const { return data + clamp(y, h) * pitch + 4 * clamp(x, w); }
  // The square patch at a corner: in place, or in `spare` with the border repeated.
  template <int Side = 4>
  DAVSR_INLINE const float* patch(int top, int left, float* spare, int64_t& step) const {
    if (__builtin_expect(holds(top, left, Side), 1)) return step = pitch, data + top * pitch + 4 * left;
    for (int i = 0; i < Side * Side; ++i) put<4>(spare + 4 * i, get<4>(near(top + i / Side, left + i % Side)));
    return step = 4 * Side, spare;
  }
};

DAVSR_INLINE void add_still(const float* __restrict from, const float* __restrict weight, int width, float* __restrict to) {
  int x = 0;
  for (; x + 4 <= width; x += 4) {
    const Vec<4> w = get<4>(weight + x);
    add<8>(to + 4 * x, __builtin_shufflevector(w, w, 0, 0, 0, 0, 1, 1, 1, 1) * get<8>(from + 4 * x));
    add<8>(to + 4 * x + 8, __builtin_shufflevector(w, w, 2, 2, 2, 2, 3, 3, 3, 3) * get<8>(from + 4 * x + 8));
  }
  for (; x < width; ++x) add<4>(to + 4 * x, weight[x] * get<4>(from + 4 * x));
}

}  // namespace davsr
