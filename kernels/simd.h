// Vectors in the GCC and Clang dialect. Everything here is inlined into one function for each
// instruction set (see cpu.cpp), so the same source becomes SSE2 or NEON, AVX2 and AVX-512.
#pragma once

#include <cstring>
#include <vector>

#include "portable.h"

#define DAVSR_INLINE [[gnu::always_inline]] inline
// Clang flattens only one level, and a lambda that it leaves out of line gets no wide vectors.
#define DAVSR_LAMBDA __attribute__((always_inline))
#define DAVSR_UNROLL _Pragma("GCC unroll 16")

namespace davsr {

template <class T, int Lanes>
struct VectorOf {
  typedef T type __attribute__((vector_size(sizeof(T) * Lanes)));
};
template <int Lanes, class T = float>
using Vec = typename VectorOf<T, Lanes>::type;
using Pixel = Vec<4>;
using Bf16 = std::uint16_t;

template <int Lanes>
DAVSR_INLINE Vec<Lanes> get(const float* p) {
  Vec<Lanes> v;
  std::memcpy(&v, p, sizeof v);
  return v;
}

template <int Lanes>
DAVSR_INLINE Vec<Lanes> get(const Bf16* p) {
  Vec<Lanes, Bf16> v;
  std::memcpy(&v, p, sizeof v);
  return (Vec<Lanes>)(__builtin_convertvector(v, Vec<Lanes, std::uint32_t>) << 16);
}

template <int Lanes>
DAVSR_INLINE void put(float* p, const Vec<Lanes>& v) {
  std::memcpy(p, &v, sizeof v);
}

template <int Lanes>
DAVSR_INLINE void put(Bf16* p, const Vec<Lanes>& v) {
  const auto bits = (Vec<Lanes, std::uint32_t>)v;
  const auto rounded = __builtin_convertvector((bits + 0x7fff + (bits >> 16 & 1)) >> 16, Vec<Lanes, Bf16>);
  std::memcpy(p, &rounded, sizeof rounded);
}

template <int Lanes>
DAVSR_INLINE void add(float* p, const Vec<Lanes>& v) {
  put<Lanes>(p, get<Lanes>(p) + v);
}

template <int Lanes>
DAVSR_INLINE Vec<Lanes> repeated(const Pixel& p) {
  if constexpr (Lanes == 4) {
    return p;
  } else if constexpr (Lanes == 8) {
    return __builtin_shufflevector(p, p, 0, 1, 2, 3, 0, 1, 2, 3);
  } else {
    return __builtin_shufflevector(p, p, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3);
  }
}

// The sum of the pixels in a vector.
template <int Lanes>
DAVSR_INLINE Pixel fold(const Vec<Lanes>& v) {
  if constexpr (Lanes == 4) {
    return v;
  } else {
    union {
      Vec<Lanes> whole;
      Vec<Lanes / 2> halves[2];
    } parts{v};
    return fold<Lanes / 2>(parts.halves[0] + parts.halves[1]);
  }
}

// `fold` of each of Lanes / 4 vectors, side by side.
template <int Lanes>
DAVSR_INLINE Vec<Lanes> fold_each(const Vec<Lanes>* v) {
  if constexpr (Lanes == 4) {
    return v[0];
  } else if constexpr (Lanes == 8) {
    return __builtin_shufflevector(v[0], v[1], 0, 1, 2, 3, 8, 9, 10, 11) + __builtin_shufflevector(v[0], v[1], 4, 5, 6, 7, 12, 13, 14, 15);
  } else {
#define DAVSR_PAIRS(a, b)                                                                        \
  (__builtin_shufflevector(a, b, 0, 1, 2, 3, 8, 9, 10, 11, 16, 17, 18, 19, 24, 25, 26, 27) + \
   __builtin_shufflevector(a, b, 4, 5, 6, 7, 12, 13, 14, 15, 20, 21, 22, 23, 28, 29, 30, 31))
    const Vec<16> low = DAVSR_PAIRS(v[0], v[1]), high = DAVSR_PAIRS(v[2], v[3]);
    return DAVSR_PAIRS(low, high);
#undef DAVSR_PAIRS
  }
}

template <int Lanes>
DAVSR_INLINE float total(const Vec<Lanes>& v) {
  if constexpr (Lanes == 1) {
    return v[0];
  } else {
    const Pixel p = fold<Lanes>(v);
    return (p[0] + p[2]) + (p[1] + p[3]);
  }
}

// Of each square of four lanes in four vectors.
template <int Lanes>
DAVSR_INLINE void transpose(Vec<Lanes> (&v)[4]) {
  if constexpr (Lanes == 4) {
    const Vec<4> a = __builtin_shufflevector(v[0], v[1], 0, 4, 1, 5), b = __builtin_shufflevector(v[0], v[1], 2, 6, 3, 7);
    const Vec<4> c = __builtin_shufflevector(v[2], v[3], 0, 4, 1, 5), d = __builtin_shufflevector(v[2], v[3], 2, 6, 3, 7);
    v[0] = __builtin_shufflevector(a, c, 0, 1, 4, 5), v[1] = __builtin_shufflevector(a, c, 2, 3, 6, 7);
    v[2] = __builtin_shufflevector(b, d, 0, 1, 4, 5), v[3] = __builtin_shufflevector(b, d, 2, 3, 6, 7);
  } else {
#define DAVSR_LOW(a, b) __builtin_shufflevector(a, b, 0, 8, 1, 9, 4, 12, 5, 13)
#define DAVSR_HIGH(a, b) __builtin_shufflevector(a, b, 2, 10, 3, 11, 6, 14, 7, 15)
    const Vec<8> a = DAVSR_LOW(v[0], v[2]), b = DAVSR_HIGH(v[0], v[2]), c = DAVSR_LOW(v[1], v[3]), d = DAVSR_HIGH(v[1], v[3]);
    v[0] = DAVSR_LOW(a, c), v[1] = DAVSR_HIGH(a, c), v[2] = DAVSR_LOW(b, d), v[3] = DAVSR_HIGH(b, d);
#undef DAVSR_LOW
#undef DAVSR_HIGH
  }
}

// Four channels of `Lanes` pixels, which lie `step` apart, as a vector for each channel. Lanes is 4 or 8.
template <int Lanes>
DAVSR_INLINE void get_channels(const float* from, int64_t step, Vec<Lanes> (&v)[4]) {
  DAVSR_UNROLL
  for (int i = 0; i < 4; ++i) {
    if constexpr (Lanes == 4) {
      v[i] = get<4>(from + i * step);
    } else {
      v[i] = __builtin_shufflevector(get<4>(from + i * step), get<4>(from + (i + 4) * step), 0, 1, 2, 3, 4, 5, 6, 7);
    }
  }
  transpose<Lanes>(v);
}

template <int Lanes>
DAVSR_INLINE void put_channels(float* to, int64_t step, Vec<Lanes> (&v)[4]) {
  transpose<Lanes>(v);
  DAVSR_UNROLL
  for (int i = 0; i < 4; ++i) {
    put<4>(to + i * step, __builtin_shufflevector(v[i], v[i], 0, 1, 2, 3));
    if constexpr (Lanes == 8) put<4>(to + (i + 4) * step, __builtin_shufflevector(v[i], v[i], 4, 5, 6, 7));
  }
}

// Kernels walk more rows at once than the CPU's own prefetcher follows. Any address will do.
template <class T>
DAVSR_INLINE void prefetch(const T* p, int count) {
  for (int i = 0; i < count; i += 64 / sizeof(T)) __builtin_prefetch(p + i);
}

template <int Lanes, class From, class To>
DAVSR_INLINE void convert(const From* from, To* to, int count) {
  int i = 0;
  for (; i + Lanes <= count; i += Lanes) put<Lanes>(to + i, get<Lanes>(from + i));
  for (; i < count; ++i) put<1>(to + i, get<1>(from + i));
}

}  // namespace davsr
