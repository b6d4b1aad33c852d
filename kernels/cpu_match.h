// The vector kernel of block matching.
#pragma once

#include "simd.h"

namespace davsr {

// The range is of blocks. As Σ w (b - a)² is Σ (w b - 2 w a) b + Σ w a², each pixel of each shift takes two FMAs.
template <int Lanes>
DAVSR_INLINE void rows(const Match& a, int64_t begin, int64_t end) {
  constexpr int kVectors = (kMatchShifts + Lanes - 1) / Lanes, kSide = kMatchBlock + kMatchShifts - 1;
  constexpr int kPitch = kMatchBlock + kVectors * Lanes;
  const int blocks = a.places.h, h = a.here.h, w = a.here.w;
  alignas(64) float area[kSide][kPitch] = {}, weight[kMatchBlock][kMatchBlock], linear[kMatchBlock][kMatchBlock];
  for (int64_t index = begin; index < end; ++index) {
    const int n = index / blocks, block = index % blocks;
    const MatchPlace at = match_place(a, n, block);
    for (int y = 0; y < kSide; ++y) {
      const float* from = a.there.at(n, 0, clamp(at.first_y + y, h), 0);
      for (int x = 0; x < kSide; ++x) area[y][x] = from[clamp(at.first_x + x, w) * a.there.sw];
    }
    float weights = 0, constant = 0;
    for (int i = 0; i < kMatchBlock; ++i) {
      for (int j = 0; j < kMatchBlock; ++j) {
        const int y = clamp(at.top + i, h), x = clamp(at.left + j, w);
        const float share = *a.weight.at(n, 0, y, x), value = *a.here.at(n, 0, y, x);
        weight[i][j] = share, linear[i][j] = -2 * share * value;
        weights += share, constant += share * value * value;
      }
    }
    for (int y = 0; y < kMatchShifts; ++y) {
      Vec<Lanes> sums[kVectors] = {};
      for (int i = 0; i < kMatchBlock; ++i) {
        for (int j = 0; j < kMatchBlock; ++j) {
          DAVSR_UNROLL
          for (int k = 0; k < kVectors; ++k) {
            const Vec<Lanes> value = get<Lanes>(&area[y + i][j + k * Lanes]);
            sums[k] += (value * weight[i][j] + linear[i][j]) * value;
          }
        }
      }
      float line[kVectors * Lanes], *to = a.out.at(n, 0, block * kMatchShifts + y, 0);
      DAVSR_UNROLL
      for (int k = 0; k < kVectors; ++k) put<Lanes>(line + k * Lanes, sums[k] + constant);
      for (int x = 0; x < kMatchShifts; ++x) to[x] = line[x] + match_toll(y, x, weights);
    }
  }
}

}  // namespace davsr
