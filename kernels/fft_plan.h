// What the host works out for a solve: each axis's factors and tables, and the three passes.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

#include "fft_line.h"

namespace davsr::fft {

// Splits `axis.length` into radices, and says whether that was possible. The odd ones go last, where strides are
// short, since an even stride would make CUDA threads meet in the same banks of shared memory.
inline bool factorise(Axis& axis) {
  int rest = axis.length;
  axis.stages = 0;
  for (const int radix : {8, 4, 2, 3, 5, 7, 11, 13}) {
    for (; rest % radix == 0; rest /= radix) axis.radices[axis.stages++] = radix;
  }
  return rest == 1;
}

// The shortest length that holds Bluestein's convolution, of those with only the cheapest factors.
inline int padded_length(int size) {
  for (int length = 2 * size - 1;; ++length) {
    int rest = length;
    for (const int prime : {2, 3, 5}) {
      while (rest % prime == 0) rest /= prime;
    }
    if (rest == 1) return length;
  }
}

// A whole line in one thread.
struct Alone {
  using Value = float;
  static constexpr int first = 0, step = 1;
  Complex<float>* line;

  Complex<float>& operator[](int i) const { return line[i]; }
  void sync() const {}
};

// An axis's tables lie in one block that the caller owns, so that torch can keep it and move it to a GPU.
class Plan {
 public:
  explicit Plan(int size) {
    axis_.size = axis_.length = size;
    if (!factorise(axis_)) axis_.length = padded_length(size), factorise(axis_);
    turns_ = axis_.length;
    chirp_ = turns_ + size / 2 + 1;
    filter_ = chirp_ + (axis_.padded() ? size : 0);
    places_ = filter_ + (axis_.padded() ? axis_.length : 0);
  }

  std::size_t bytes() const { return places_ * sizeof(Complex<float>) + axis_.size * sizeof(int); }

  // The axis without its tables.
  const Axis& shape() const { return axis_; }

  // `tables` may be on a device: they are not read here.
  Axis axis(const void* tables) const {
    const auto* base = static_cast<const Complex<float>*>(tables);
    Axis axis = axis_;
    axis.twiddles = base, axis.turns = base + turns_, axis.chirp = base + chirp_, axis.filter = base + filter_;
    axis.places = reinterpret_cast<const int*>(base + places_);
    return axis;
  }

  void fill(void* tables) const {
    auto* base = static_cast<Complex<float>*>(tables);
    const int size = axis_.size;
    fill_twiddles(base);
    for (int k = 0; 2 * k <= size; ++k) base[turns_ + k] = root(k, 4 * int64_t(size));
    int* places = reinterpret_cast<int*>(base + places_);
    for (int k = 0; k < size; ++k) places[k] = axis_.padded() ? k : digit_reversed(k);
    if (!axis_.padded()) return;
    Complex<float>*chirp = base + chirp_, *filter = base + filter_;
    for (int i = 0; i < axis_.length; ++i) filter[i] = {};
    for (int k = 0; k < size; ++k) {
      chirp[k] = root(int64_t(k) * k, 2 * int64_t(size));
      filter[k] = filter[k ? axis_.length - k : 0] = chirp[k].conjugate() * (1.f / axis_.length);
    }
    fft<false>(Alone{filter}, axis(tables));
  }

 private:
  // exp(-2πik / n)
  static Complex<float> root(int64_t k, int64_t n) {
    const double angle = -2 * kPi * double(k % n) / double(n);
    return {float(std::cos(angle)), float(std::sin(angle))};
  }

  void fill_twiddles(Complex<float>* next) const {
    for (int i = 0, span = axis_.length; i < axis_.stages; span /= axis_.radices[i++]) {
      for (int q = 1; q < axis_.radices[i]; ++q) {
        for (int j = 0; j < span / axis_.radices[i]; ++j) *next++ = root(q * j, span);
      }
    }
    *next = {};  // the stages leave one entry over
  }

  int digit_reversed(int k) const {
    int place = 0;
    for (int i = 0; i < axis_.stages; k /= axis_.radices[i++]) place = place * axis_.radices[i] + k % axis_.radices[i];
    return place;
  }

  Axis axis_{};
  std::size_t turns_, chirp_, filter_, places_;  // offsets, in complex numbers
};

// Divides dense fp32 RGBA pictures by rows[v] * columns[u] + alpha[picture] in the DCT-II basis.
struct Solve {
  const float* source;
  float* out;
  int pictures;
  Axis vertical, horizontal;
  const float *rows, *columns, *alpha;

  // Rows forward; columns forward, divided and back; rows back. All but the first work in place.
  std::array<Pass, 3> passes() const {
    const int height = vertical.size, width = horizontal.size;
    const int64_t pixel = 4, row = pixel * width;
    return {{{Job::forward, horizontal, source, out, pictures, height, pixel, row, columns, rows, alpha},
             {Job::solve, vertical, out, out, pictures, width, row, pixel, rows, columns, alpha},
             {Job::inverse, horizontal, out, out, pictures, height, pixel, row, columns, rows, alpha}}};
  }
};

}  // namespace davsr::fft
