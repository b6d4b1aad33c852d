// The register machine of program.h, on runs of pixels that stay in the first-level cache.
#pragma once

#include <algorithm>

#include "program.h"
#include "simd.h"

namespace davsr {

constexpr int kRun = 160, kPiece = 32;  // a run that ends a row does only the pieces that it needs

// The compiler never gives an instruction one of its operands as its target.
template <Op op>
DAVSR_INLINE void apply_run(float* __restrict to, const float* a, const float* b, float constant, int count) {
  for (int first = 0; first < count; first += kPiece) {
    for (int x = first; x < first + kPiece; ++x) to[x] = apply<op>(a[x], b[x], constant);
  }
}

template <class T>
DAVSR_INLINE void load_run(const T* row, int step, int first, int count, int width, float* __restrict to) {
  const int begin = std::clamp(-first, 0, count), end = std::clamp(width - first, begin, count);
  for (int x = 0; x < begin; ++x) to[x] = get<1>(row)[0];
  if (step == 1 && end - begin == kRun) {
    convert<8>(row + first, to, kRun);
  } else if (step == 1) {
    convert<8>(row + first + begin, to + begin, end - begin);
  } else if (step == 0) {
    std::fill_n(to, kRun, get<1>(row)[0]);
  } else {
    for (int x = begin; x < end; ++x) to[x] = get<1>(row + (first + x) * step)[0];
  }
  for (int x = end; x < count; ++x) to[x] = get<1>(row + (width - 1) * step)[0];
}

template <class T>
DAVSR_INLINE void store_run(const float* from, int count, T* to, int step) {
  if (step == 1) return convert<8>(from, to, count);
  T run[kRun];
  convert<8>(from, run, count);
  for (int x = 0; x < count; ++x) to[x * step] = run[x];
}

// Where a run samples. Corners stay a pixel inside the far borders, so each pair of samples is one load.
struct Samples {
  DAVSR_INLINE void locate(const View& v, int y, int first, int count, const float* __restrict dx, const float* __restrict dy) {
    const int h = v.h, w = v.w;
    pitch = v.sh;
    for (int x = 0, end = (count + kPiece - 1) / kPiece * kPiece; x < end; ++x) {
      const float u = limit(first + x + dx[x], 0.f, w - 1.f), t = limit(y + dy[x], 0.f, h - 1.f);
      const int left = std::min(int(u), w - 2), top = std::min(int(t), h - 2);
      at[x] = top * pitch + left, fx[x] = u - left, fy[x] = t - top;
    }
  }

  template <int Lanes>
  DAVSR_INLINE void take(const float* plane, int count, float* __restrict to) const {
    const float* below = plane + pitch;
    const auto corners = [&](int x) { return __builtin_shufflevector(get<2>(plane + at[x]), get<2>(below + at[x]), 0, 1, 2, 3); };
    for (int x = 0; x < count; x += Lanes) {
      Vec<Lanes> v[4];
      // Smooth motion reads neighbours for neighbours, and then there is nothing to gather.
      if (side_by_side<Lanes>(at + x)) {
        v[0] = get<Lanes>(plane + at[x]), v[1] = get<Lanes>(plane + at[x] + 1);
        v[2] = get<Lanes>(below + at[x]), v[3] = get<Lanes>(below + at[x] + 1);
      } else {
        DAVSR_UNROLL
        for (int i = 0; i < 4; ++i) {
          if constexpr (Lanes == 4) {
            v[i] = corners(x + i);
          } else {
            v[i] = __builtin_shufflevector(corners(x + i), corners(x + i + 4), 0, 1, 2, 3, 4, 5, 6, 7);
          }
        }
        transpose<Lanes>(v);
      }
      const Vec<Lanes> across = get<Lanes>(fx + x), top = v[0] + (v[1] - v[0]) * across;
      put<Lanes>(to + x, top + (v[2] + (v[3] - v[2]) * across - top) * get<Lanes>(fy + x));
    }
  }

  template <int Lanes>
  DAVSR_INLINE static bool side_by_side(const int* places) {
    std::uint64_t pairs[Lanes / 2], apart = 0;
    std::memcpy(pairs, places, sizeof pairs);
    constexpr std::uint64_t kTwoOn = 2 + (std::uint64_t(2) << 32);
    for (int i = 1; i < Lanes / 2; ++i) apart |= (pairs[i] - pairs[i - 1]) ^ kTwoOn;
    return !apart && places[1] == places[0] + 1;
  }

  int pitch = 0, at[kRun];
  float fx[kRun], fy[kRun];
};

// Points at a run where it lies, if it is fp32, needs no border, and whole pieces of it can be read.
DAVSR_INLINE bool in_place(const View& v, int n, int c, int y, int x, int count, float*& run) {
  const bool readable = x + (count + kPiece - 1) / kPiece * kPiece <= v.w || (y + 1 < v.h && v.sh >= v.w && v.w >= kPiece);
  const bool fits = v.type == Type::f32 && v.sw == 1 && x >= 0 && x + count <= v.w && readable;
  if (fits) run = v.at(n, c, y, x);
  return fits;
}

// Whether the instructions from k on are `op` on four channels in a row of interleaved floats.
DAVSR_INLINE bool in_fours(const Program& p, int k, Op op) {
  const Instruction* i = p.code + k;
  const View& v = p.tensors[i->tensor];
  bool all = k + 4 <= p.length && v.type == Type::f32 && v.sc == 1 && v.sw >= 4;
  for (int c = 0; all && c < 4; ++c) {
    all = i[c].op == op && i[c].tensor == i->tensor && i[c].channel == i->channel + c && (op == Op::store || !(i[c].a | i[c].b));
  }
  return all;
}

template <int Lanes, bool Store>
DAVSR_INLINE void move_four(const Instruction* i, float* pixels, int64_t step, int count, float (*own)[kRun], float** r) {
  float* runs[4];
  for (int c = 0; c < 4; ++c) runs[c] = Store ? r[i[c].a] : r[i[c].to] = own[i[c].to];
  int x = 0;
  for (Vec<Lanes> v[4]; x + Lanes <= count; x += Lanes) {
    if (!Store) get_channels<Lanes>(pixels + x * step, step, v);
    DAVSR_UNROLL
    for (int c = 0; c < 4; ++c) Store ? void(v[c] = get<Lanes>(runs[c] + x)) : put<Lanes>(runs[c] + x, v[c]);
    if (Store) put_channels<Lanes>(pixels + x * step, step, v);
  }
  for (; x < count; ++x) {
    for (int c = 0; c < 4; ++c) Store ? pixels[x * step + c] = runs[c][x] : runs[c][x] = pixels[x * step + c];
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
  constexpr int kLanes = std::min(Lanes, 8);
  // A register is a run of its own or, to save a copy, one of a plane where it lies.
  alignas(64) float own[kRegisters][kRun] = {};
  float* r[kRegisters];
  std::copy_n(own, kRegisters, r);
  Samples samples;
  std::vector<char> fours(p.length);
  for (int k = 0; k < p.length; ++k) fours[k] = in_fours(p, k, Op::load) || in_fours(p, k, Op::store);
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / p.out.h, y = row % p.out.h, width = p.out.w;
    for (int first = 0; first < width; first += kRun) {
      const int count = std::min(kRun, width - first);
      for (int k = 0; k < p.length; ++k) {
        const Instruction i = p.code[k];
        const View& v = p.tensors[i.tensor];
        if (fours[k]) {
          for (int c = 0; c < 4; ++c) prefetch_run(v, n, i.channel + c, y, first + count);
          i.op == Op::store ? move_four<kLanes, true>(p.code + k, v.at(n, i.channel, y, first), v.sw, count, own, r)
                            : move_four<kLanes, false>(p.code + k, v.at(n, i.channel, y, first), v.sw, count, own, r);
          k += 3;
          continue;
        }
        r[i.to] = own[i.to];
        switch (i.op) {
          case Op::load:
            if (!i.a && i.b >= 0) prefetch_run(v, n, i.channel, y + i.b, first + count);
            if (in_place(v, n, i.channel, clamp(y + i.b, v.h), first + i.a, count, r[i.to])) break;
            v.type == Type::bf16
                ? load_run(v.at<Bf16>(n, i.channel, clamp(y + i.b, v.h), 0), v.sw, first + i.a, count, width, r[i.to])
                : load_run(v.at(n, i.channel, clamp(y + i.b, v.h), 0), v.sw, first + i.a, count, width, r[i.to]);
            break;
          case Op::sample:
            prefetch_run(v, n, i.channel, y + 2, first + count);
            if (v.type == Type::f32 && v.sw == 1 && v.h > 1 && v.w > 1) {
              const Instruction last = p.code[std::max(k - 1, 0)];
              if (!(k && last.op == Op::sample && last.tensor == i.tensor && last.a == i.a && last.b == i.b)) {
                samples.locate(v, y, first, count, r[i.a], r[i.b]);
              }
              samples.take<kLanes>(v.at(n, i.channel, 0, 0), count, r[i.to]);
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
  case Op::name: apply_run<Op::name>(own[i.to], r[i.a], r[i.b], i.constant, count); break;
          DAVSR_ARITHMETIC(DAVSR_CASE)
#undef DAVSR_CASE
        }
      }
    }
  }
}

}  // namespace davsr
