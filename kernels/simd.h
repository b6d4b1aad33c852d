// Vectors in the GCC and Clang dialect. Everything here is inlined into one function for each
// instruction set (see cpu.cpp), so the same source becomes SSE2 or NEON, AVX2 and AVX-512.
#pragma once

#include <cstring>
#include <vector>

#include "portable.h"

#define DAVSR_INLINE [[gnu::always_inline]] inline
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
