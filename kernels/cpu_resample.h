// The vector kernels of the data step: banded resampling and the spectral solve.
#pragma once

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

template <int Count>
DAVSR_INLINE void mix_columns(const Band& band, int x, const float* line, const float* base, float* to) {
  Pixel sum[Count] = {};
  for (int k = 0; k < band.taps; ++k) {
    DAVSR_UNROLL
    for (int i = 0; i < Count; ++i) {
      sum[i] += band.weight[(x + i) * band.taps + k] * get<4>(line + 4 * (band.start[x + i] + k));
    }
  }
  DAVSR_UNROLL
  for (int i = 0; i < Count; ++i) put<4>(to + 4 * (x + i), base ? sum[i] + get<4>(base + 4 * (x + i)) : sum[i]);
}

template <int Lanes>
DAVSR_INLINE void rows(const Resample& a, int64_t begin, int64_t end) {
  const int length = 4 * a.source.w, taps = a.rows.taps;
  std::vector<float> line(length);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.out.h, y = row % a.out.h;
    const float *from = a.source.at(n, 0, a.rows.start[y], 0), *weight = a.rows.weight + y * taps;
    int i = 0;
    for (; i + 4 * Lanes <= length; i += 4 * Lanes) mix_rows<Lanes, 4>(from + i, a.source.sh, weight, taps, a.gain, &line[i]);
    for (; i < length; i += 4) mix_rows<4, 1>(from + i, a.source.sh, weight, taps, a.gain, &line[i]);

    const Band band = a.columns;
    const float* base = a.base.data ? a.base.at(n, 0, y, 0) : nullptr;
    float* to = a.out.at(n, 0, y, 0);
    const int width = a.out.w;
    int x = 0;
    for (; x + 4 <= width; x += 4) mix_columns<4>(band, x, line.data(), base, to);
    for (; x < width; ++x) mix_columns<1>(band, x, line.data(), base, to);
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const Spectral& a, int64_t begin, int64_t end) {
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.out.h, y = row % a.out.h;
    for (int x = 0; x < a.out.w; ++x) {
      const Mirrors m = mirrors(a, n, y, x);
      Pixel sum = {};
      DAVSR_UNROLL
      for (int i = 0; i < 4; ++i) {
        const Pixel p = get<4>(a.spectrum.at(n, 0, m.y[i], m.x[i]));
        sum += m.real[i] * p + m.imaginary[i] * Pixel{-p[1], p[0], -p[3], p[2]};
      }
      put<4>(a.out.at(n, 0, y, x), sum);
    }
  }
}

}  // namespace davsr
