// The vector kernel that makes one plane of an output frame, at any size.
#pragma once

#include <algorithm>
#include <numeric>

#include "cpu_resample.h"

namespace davsr {

template <int Lanes>
DAVSR_INLINE void weigh_channels(const Project& a, const float* __restrict from, float* __restrict to) {
  const float red = a.weights[0], green = a.weights[1], blue = a.weights[2], alpha = a.weights[3];
  const int width = a.picture.w;
  constexpr int kLanes = std::min(Lanes, 8);
  int x = 0;
  for (; x + kLanes <= width; x += kLanes) {
    Vec<kLanes> v[4];
    get_channels<kLanes>(from + 4 * x, 4, v);
    prefetch(from + 4 * (x + width), 4 * kLanes);
    put<kLanes>(to + x, red * v[0] + green * v[1] + blue * v[2] + alpha * v[3]);
  }
  for (; x < width; ++x) to[x] = red * from[4 * x] + green * from[4 * x + 1] + blue * from[4 * x + 2] + alpha * from[4 * x + 3];
}

template <class T>
DAVSR_INLINE void store_samples(const Project a, const float* __restrict from, T* __restrict to) {
  for (int x = 0; x < a.out.w; ++x) {
    const float value = limit(from[x] + a.zero, a.low, a.high);
    to[x] = sizeof(T) == sizeof(float) ? T(value) : T(int(value + 0.5f));
  }
}

// Resizes a row of one channel. Every `period` outputs advance `stride` inputs, so `stride` copies
// of the row, stretched to the output's width, put each tap of neighbouring outputs side by side.
template <int Lanes>
class RowResizer {
 public:
  DAVSR_INLINE RowResizer(const Band& band, int from, int to)
      : period_(to / std::gcd(from, to)), stride_(from / std::gcd(from, to)), width_((to + Lanes - 1) / Lanes * Lanes) {
    int low = from, high = -from;
    const auto each_tap = [&](auto visit) {
      for (int x = 0; x < to; ++x) {
        for (int k = 0, first = band.start[x] - x * stride_ / period_; k < band.taps; ++k) {
          if (const float weight = band.weight[x * band.taps + k]) visit(x, first + k, weight);
        }
      }
    };
    each_tap([&](int, int d, float) { low = std::min(low, d), high = std::max(high, d); });
    taps_ = std::max(high - low + 1, 1);
    weights_.resize(taps_ * width_);
    each_tap([&](int x, int d, float weight) { weights_[(d - low) * width_ + x] = weight; });
    const int length = width_ + taps_ / stride_ * period_;
    for (int copy = 0; copy < stride_; ++copy) {
      for (int x = 0; x < length; ++x) columns_.push_back(clamp(x * stride_ / period_ + low + copy, from));
    }
    for (int k = 0; k < taps_; ++k) places_.push_back(k % stride_ * length + k / stride_ * period_);
    stretched_.resize(columns_.size());
  }

  // `to` has room for whole vectors.
  DAVSR_INLINE void operator()(const float* __restrict from, float* to) {
    float* __restrict stretched = stretched_.data();
    const float* weights = weights_.data();
    const int *columns = columns_.data(), *places = places_.data(), count = columns_.size(), taps = taps_, width = width_;
    for (int i = 0; i < count; ++i) stretched[i] = from[columns[i]];
    for (int x = 0; x < width; x += Lanes) {
      Vec<Lanes> sum = {};
      for (int k = 0; k < taps; ++k) sum += get<Lanes>(weights + k * width + x) * get<Lanes>(stretched + places[k] + x);
      put<Lanes>(to + x, sum);
    }
  }

 private:
  int period_, stride_, width_, taps_;
  std::vector<int> columns_, places_;
  std::vector<float> weights_, stretched_;
};

DAVSR_INLINE void store_row(const Project& a, int n, int y, const float* line) {
  switch (a.out.type) {
    case Type::u8: return store_samples(a, line, a.out.at<std::uint8_t>(n, 0, y, 0));
    case Type::u16: return store_samples(a, line, a.out.at<std::uint16_t>(n, 0, y, 0));
    default: return store_samples(a, line, a.out.at(n, 0, y, 0));
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const Project& a, int64_t begin, int64_t end) {
  const int width = (a.out.w + 4 * Lanes - 1) / (4 * Lanes) * (4 * Lanes), taps = a.rows.taps;
  std::vector<float> line(std::max(width, a.picture.w));
  if (!taps) {
    for (int64_t row = begin; row < end; ++row) {
      weigh_channels<Lanes>(a, a.picture.at(row / a.out.h, 0, row % a.out.h, 0), line.data());
      store_row(a, row / a.out.h, row % a.out.h, line.data());
    }
    return;
  }
  RowResizer<Lanes> resize(a.columns, a.picture.w, a.out.w);
  // Source row i, resized across, waits in slot i % taps, and again `taps` further on: so any window is in order.
  std::vector<float> ring(2 * taps * width);
  std::vector<int64_t> held(taps, -1);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.out.h, y = row % a.out.h, first = a.rows.start[y];
    for (int i = first; i < first + taps; ++i) {
      const int64_t wanted = int64_t(n) * a.picture.h + i;
      if (held[i % taps] == wanted) continue;
      held[i % taps] = wanted;
      float* slot = &ring[i % taps * width];
      weigh_channels<Lanes>(a, a.picture.at(n, 0, i, 0), line.data());
      resize(line.data(), slot);
      std::copy_n(slot, width, slot + taps * width);
    }
    for (int x = 0; x < width; x += 4 * Lanes) {
      mix_rows<Lanes, 4>(&ring[first % taps * width + x], width, a.rows.weight + y * taps, taps, 1.f, &line[x]);
    }
    store_row(a, n, y, line.data());
  }
}

}  // namespace davsr
