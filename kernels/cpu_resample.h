// The vector kernel of banded resampling.
#pragma once

#include <algorithm>

#include "simd.h"

namespace davsr {

template <int Lanes, int Count>
DAVSR_INLINE void mix_rows(const float* from, int64_t step, const float* weight, int taps, float gain, float* to) {
  Vec<Lanes> sum[Count] = {};
  for (int k = 0; k < taps; ++k) {
    DAVSR_UNROLL
    for (int i = 0; i < Count; ++i) sum[i] += weight[k] * get<Lanes>(from + k * step + i * Lanes);
  }
  DAVSR_UNROLL
  for (int i = 0; i < Count; ++i) put<Lanes>(to + i * Lanes, gain * sum[i]);
}

// A band with each weight repeated for four channels and each row padded to whole vectors.
// Rows that repeat an earlier one share its weights, so that they stay in the first-level cache.
struct WideBand {
  WideBand(const Band& band, int width, int lanes) : length((4 * band.taps + lanes - 1) / lanes * lanes), at(width) {
    for (int x = 0; x < width; ++x) {
      const float* row = band.weight + x * band.taps;
      int back = 1;
      while (back <= std::min(x, 4) && !std::equal(row, row + band.taps, row - back * band.taps)) ++back;
      if (back <= std::min(x, 4)) {
        at[x] = at[x - back];
        continue;
      }
      at[x] = weights.size();
      for (int i = 0; i < length; ++i) weights.push_back(i / 4 < band.taps ? row[i / 4] : 0.f);
    }
  }

  int length;
  std::vector<int> at;
  std::vector<float> weights;
};

// Length is that of a padded row, or 0 if it is known only at run time.
template <int Lanes, int Length>
DAVSR_INLINE void mix_columns(const WideBand& band, const int32_t* start, int width, const float* line, const float* base, float* to) {
  const int length = Length ? Length : band.length, *at = band.at.data();
  const float* weights = band.weights.data();
  for (int x = 0; x < width; x += Lanes / 4) {
    Vec<Lanes> sums[Lanes / 4] = {};
    for (int i = 0; i < length; i += Lanes) {
      DAVSR_UNROLL
      for (int k = 0; k < Lanes / 4; ++k) {
        const int column = std::min(x + k, width - 1);
        sums[k] += get<Lanes>(weights + at[column] + i) * get<Lanes>(line + 4 * start[column] + i);
      }
    }
    const Vec<Lanes> pixels = fold_each<Lanes>(sums);
    if (x + Lanes / 4 <= width) {
      put<Lanes>(to + 4 * x, base ? pixels + get<Lanes>(base + 4 * x) : pixels);
    } else {
      for (int i = 4 * x; i < 4 * width; ++i) to[i] = pixels[i - 4 * x] + (base ? base[i] : 0.f);
    }
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const Resample& a, int64_t begin, int64_t end) {
  const int length = 4 * a.source.w, taps = a.rows.taps;
  const WideBand band(a.columns, a.out.w, Lanes);
  std::vector<float> line(length + Lanes);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.out.h, y = row % a.out.h;
    const float *from = a.source.at(n, 0, a.rows.start[y], 0), *weight = a.rows.weight + y * taps;
    int i = 0;
    for (; i + 4 * Lanes <= length; i += 4 * Lanes) mix_rows<Lanes, 4>(from + i, a.source.sh, weight, taps, a.gain, &line[i]);
    for (; i < length; i += 4) mix_rows<4, 1>(from + i, a.source.sh, weight, taps, a.gain, &line[i]);

    const float* base = a.base.data ? a.base.at(n, 0, y, 0) : nullptr;
    float* to = a.out.at(n, 0, y, 0);
    switch (band.length) {
      case 16: mix_columns<Lanes, 16>(band, a.columns.start, a.out.w, line.data(), base, to); break;
      case 32: mix_columns<Lanes, 32>(band, a.columns.start, a.out.w, line.data(), base, to); break;
      default: mix_columns<Lanes, 0>(band, a.columns.start, a.out.w, line.data(), base, to);
    }
  }
}

}  // namespace davsr
