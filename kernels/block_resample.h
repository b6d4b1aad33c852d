// Banded resampling for CUDA, one axis after the other. A block makes a tile of the output: it mixes rows into shared
// memory, a stretch of columns at a time, and then each thread mixes the columns of one pixel.
#pragma once

#include "block.h"

namespace davsr {

constexpr int kResampleWidth = 32, kResampleHeight = kBlockThreads / kResampleWidth, kStretch = 128;

using Four = Packet<float, 4>;

// `Project` with bands.
struct ProjectResized : Project {};

DAVSR_HD bool in_packets(const View& v) {
  return v.interleaved() && v.sh % 4 == 0 && v.sn % 4 == 0 && reinterpret_cast<std::uintptr_t>(v.data) % sizeof(Four) == 0;
}

inline Geometry resampling_geometry(const View& source, const View& out) {
  const int tiles = pieces(out.h, kResampleHeight) * pieces(out.w, kResampleWidth);
  return {out.n * pieces(source.c, 4) * tiles, int(kResampleHeight * kStretch * sizeof(Four))};
}

// Calls `finish(n, c, y, x, sums)` with channels c to c + 3 of each pixel.
template <class Finish>
DAVSR_BLOCK void resample_tile(const View& source, const Band& rows, const Band& columns, const View& out, const Block& block,
                               const Finish& finish) {
  const int across = pieces(out.w, kResampleWidth), down = pieces(out.h, kResampleHeight), fours = pieces(source.c, 4);
  const int left = block.index % across * kResampleWidth, top = block.index / across % down * kResampleHeight;
  const int c = block.index / across / down % fours * 4, n = block.index / across / down / fours;
  int first = source.w, end = 0;
  for (int x = left; x < left + kResampleWidth && x < out.w; ++x) {
    const int start = columns.start[x];
    first = start < first ? start : first, end = start + columns.taps > end ? start + columns.taps : end;
  }
  Four* mixed = reinterpret_cast<Four*>(block.shared);
  const bool whole = in_packets(source);
  Registers<Four, kBlockThreads> sums = {};
  for (; first < end; first += kStretch) {
    const int width = end - first < kStretch ? end - first : kStretch;
    block.each([&](int thread) {
      for (int item = thread; item < kResampleHeight * width && top + item / width < out.h; item += kBlockThreads) {
        const int y = top + item / width, x = first + item % width, start = rows.start[y];
        Four sum = {};
        for (int tap = 0; tap < rows.taps; ++tap) {
          Four pixel = {};
          if (whole) pixel = packet_at<Four>(source.at(n, 0, start + tap, x));
          const float weight = rows.weight[y * rows.taps + tap];
          DAVSR_BLOCK_UNROLL
          for (int k = 0; k < 4; ++k) {
            sum.values[k] += weight * (whole || c + k >= source.c ? pixel.values[k] : load(source, n, c + k, start + tap, x));
          }
        }
        mixed[(y - top) * kStretch + x - first] = sum;
      }
    });
    block.each([&](int thread) {
      const int row = thread / kResampleWidth, x = left + thread % kResampleWidth;
      if (top + row >= out.h || x >= out.w) return;
      const int start = columns.start[x] - first;
      for (int tap = start < 0 ? -start : 0; tap < columns.taps && start + tap < width; ++tap) {
        const Four pixel = mixed[row * kStretch + start + tap];
        const float weight = columns.weight[x * columns.taps + tap];
        DAVSR_BLOCK_UNROLL
        for (int k = 0; k < 4; ++k) sums[thread].values[k] += weight * pixel.values[k];
      }
    });
  }
  block.each([&](int thread) {
    const int y = top + thread / kResampleWidth, x = left + thread % kResampleWidth;
    if (y < out.h && x < out.w) finish(n, c, y, x, sums[thread]);
  });
}

inline Geometry geometry(const Resample& a) { return resampling_geometry(a.source, a.out); }

DAVSR_BLOCK void run_block(const Resample& a, const Block& block) {
  resample_tile(a.source, a.rows, a.columns, a.out, block, [&](int n, int c, int y, int x, const Four& sums) {
    DAVSR_BLOCK_UNROLL
    for (int k = 0; k < 4; ++k) {
      if (c + k < a.out.c) store(a.out, n, c + k, y, x, a.gain * sums.values[k] + (a.base.data ? load(a.base, n, c + k, y, x) : 0.f));
    }
  });
}

inline Geometry geometry(const ProjectResized& a) { return resampling_geometry(a.picture, a.out); }

DAVSR_BLOCK void run_block(const ProjectResized& a, const Block& block) {
  resample_tile(a.picture, a.rows, a.columns, a.out, block, [&](int n, int, int y, int x, const Four& sums) {
    float sum = a.zero;
    DAVSR_BLOCK_UNROLL
    for (int k = 0; k < 4; ++k) sum += a.weights[k] * sums.values[k];
    store(a.out, n, 0, y, x, limit(sum, a.low, a.high));
  });
}

}  // namespace davsr
