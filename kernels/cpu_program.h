// The register machine of program.h, on runs of pixels that stay in the first-level cache.
#pragma once

#include <algorithm>

#include "program.h"
#include "simd.h"

namespace davsr {

constexpr int kRun = 160;

// The compiler never gives an instruction one of its operands as its target.
template <Op op>
DAVSR_INLINE void apply_run(float* __restrict to, const float* a, const float* b, float constant) {
  for (int x = 0; x < kRun; ++x) to[x] = apply<op>(a[x], b[x], constant);
}

template <class T>
DAVSR_INLINE void load_run(const T* row, int step, int first, int count, int width, float* __restrict to) {
  const int begin = std::clamp(-first, 0, count), end = std::clamp(width - first, begin, count);
  for (int x = 0; x < begin; ++x) to[x] = get<1>(row)[0];
  if (step == 1 && end - begin == kRun) {
    convert<16>(row + first, to, kRun);
  } else if (step == 1) {
    convert<16>(row + first + begin, to + begin, end - begin);
  } else if (step == 0) {
    std::fill_n(to, kRun, get<1>(row)[0]);
  } else {
    for (int x = begin; x < end; ++x) to[x] = get<1>(row + (first + x) * step)[0];
  }
  for (int x = end; x < count; ++x) to[x] = get<1>(row + (width - 1) * step)[0];
}

template <class T>
DAVSR_INLINE void store_run(const float* from, int count, T* to, int step) {
  if (step == 1) return convert<16>(from, to, count);
  T run[kRun];
  convert<16>(from, run, kRun);
  for (int x = 0; x < count; ++x) to[x * step] = run[x];
}

DAVSR_INLINE void sample_run(const View& v, const float* plane, int y, int first, const float* dx, const float* dy, float* __restrict to) {
  const int h = v.h, w = v.w, pitch = v.sh;
  int at[kRun];
  float fx[kRun], fy[kRun];
  // Corners stay a pixel inside the far borders, so each pair of samples is one load.
  for (int x = 0; x < kRun; ++x) {
    const float u = limit(first + x + dx[x], 0.f, w - 1.f), t = limit(y + dy[x], 0.f, h - 1.f);
    const int left = std::min(int(u), w - 2), top = std::min(int(t), h - 2);
    at[x] = top * pitch + left, fx[x] = u - left, fy[x] = t - top;
  }
  float upper[2 * kRun], lower[2 * kRun];
  for (int x = 0; x < kRun; ++x) {
    std::memcpy(upper + 2 * x, plane + at[x], 8);
    std::memcpy(lower + 2 * x, plane + at[x] + pitch, 8);
  }
  for (int x = 0; x < kRun; ++x) {
    const float top = upper[2 * x] + (upper[2 * x + 1] - upper[2 * x]) * fx[x];
    to[x] = top + (lower[2 * x] + (lower[2 * x + 1] - lower[2 * x]) * fx[x] - top) * fy[x];
  }
}

// One channel's share of the run that starts at pixel x, which may lie past the end of its row.
DAVSR_INLINE void prefetch_run(const View& v, int n, int c, int y, int x) {
  if (!v.sw) return;
  const int64_t at = v.sw == 1 ? v.index(n, c, y, x) : v.index(n, 0, y, x) + c * kRun;
  v.type == Type::bf16 ? prefetch(static_cast<Bf16*>(v.data) + at, kRun) : prefetch(static_cast<float*>(v.data) + at, kRun);
}

template <int Lanes>
DAVSR_INLINE void rows(const Program& p, int64_t begin, int64_t end) {
  alignas(64) float r[kRegisters][kRun] = {};
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / p.out.h, y = row % p.out.h, width = p.out.w;
    for (int first = 0; first < width; first += kRun) {
      const int count = std::min(kRun, width - first);
      for (int k = 0; k < p.length; ++k) {
        const Instruction i = p.code[k];
        const View& v = p.tensors[i.tensor];
        switch (i.op) {
          case Op::load:
            if (!i.a) prefetch_run(v, n, i.channel, y + i.b, first + count);
            v.type == Type::bf16
                ? load_run(v.at<Bf16>(n, i.channel, clamp(y + i.b, v.h), 0), v.sw, first + i.a, count, width, r[i.to])
                : load_run(v.at(n, i.channel, clamp(y + i.b, v.h), 0), v.sw, first + i.a, count, width, r[i.to]);
            break;
          case Op::sample:
            prefetch_run(v, n, i.channel, y + 2, first + count);
            if (v.type == Type::f32 && v.sw == 1 && v.h > 1 && v.w > 1) {
              sample_run(v, v.at(n, i.channel, 0, 0), y, first, r[i.a], r[i.b], r[i.to]);
              break;
            }
            for (int x = 0; x < count; ++x) {
              r[i.to][x] = bilinear(v, n, i.channel, between(y + r[i.b][x], v.h), between(first + x + r[i.a][x], v.w));
            }
            break;
          case Op::store:
            prefetch_run(v, n, i.channel, y, first + count);
            v.type == Type::bf16 ? store_run(r[i.a], count, v.at<Bf16>(n, i.channel, y, first), v.sw)
                                 : store_run(r[i.a], count, v.at(n, i.channel, y, first), v.sw);
            break;
#define DAVSR_CASE(name) \
  case Op::name: apply_run<Op::name>(r[i.to], r[i.a], r[i.b], i.constant); break;
          DAVSR_ARITHMETIC(DAVSR_CASE)
#undef DAVSR_CASE
        }
      }
    }
  }
}

}  // namespace davsr
