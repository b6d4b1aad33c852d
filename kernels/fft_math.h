// Complex numbers and the small DFTs that an FFT is made of. T is a float in a CUDA thread, and on the CPU a
// vector with a lane for each of several lines. Standard C++, free of torch.
#pragma once

#include "args.h"

// Inlining is forced, since a vector kernel takes its instruction set from the function that it ends up in.
#if defined(__CUDACC__)
#define DAVSR_FFT __host__ __device__ __forceinline__
#elif defined(__GNUC__) || defined(__clang__)
#define DAVSR_FFT [[gnu::always_inline]] inline
#else
#define DAVSR_FFT inline
#endif

// Unrolled loops keep a butterfly in registers.
#if defined(__CUDA_ARCH__)
#define DAVSR_FFT_UNROLL _Pragma("unroll")
#elif defined(__GNUC__) && !defined(__CUDACC__)
#define DAVSR_FFT_UNROLL _Pragma("GCC unroll 16")
#else
#define DAVSR_FFT_UNROLL
#endif

namespace davsr::fft {

constexpr double kPi = 3.14159265358979323846;

template <class T>
struct alignas(2 * sizeof(T)) Complex {
  T re, im;

  DAVSR_FFT Complex operator+(const Complex& z) const { return {re + z.re, im + z.im}; }
  DAVSR_FFT Complex operator-(const Complex& z) const { return {re - z.re, im - z.im}; }
  DAVSR_FFT Complex operator*(float x) const { return {re * x, im * x}; }
  DAVSR_FFT Complex operator*(const Complex<float>& z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
  DAVSR_FFT Complex conjugate() const { return {re, -im}; }
  DAVSR_FFT Complex times_i() const { return {-im, re}; }
};

// The cosine and sine of each multiple of 2π / Radix, at compile time.
template <int Radix>
struct Roots {
  float cosine[Radix] = {}, sine[Radix] = {};

  DAVSR_FFT constexpr Roots() {
    constexpr int kTerms = 40;  // of Taylor's series: the next is under 1e-15 up to a full turn
    for (int k = 0; k < Radix; ++k) {
      double sums[4] = {}, term = 1;
      for (int power = 0; power < kTerms; ++power) sums[power % 4] += term, term *= 2 * kPi * k / Radix / (power + 1);
      cosine[k] = float(sums[0] - sums[2]), sine[k] = float(sums[1] - sums[3]);
    }
  }
};

// Inputs q and Radix - q meet conjugate roots, so their sum and difference need only real factors.
template <int Radix, class T>
DAVSR_FFT void odd_butterfly(Complex<T> (&x)[Radix]) {
  constexpr int kPairs = Radix / 2;
  constexpr Roots<Radix> roots;
  Complex<T> sums[kPairs], differences[kPairs];
  const Complex<T> first = x[0];
  DAVSR_FFT_UNROLL
  for (int q = 1; q <= kPairs; ++q) {
    sums[q - 1] = x[q] + x[Radix - q], differences[q - 1] = x[q] - x[Radix - q];
    x[0] = x[0] + sums[q - 1];
  }
  DAVSR_FFT_UNROLL
  for (int k = 1; k <= kPairs; ++k) {
    Complex<T> even = first + sums[0] * roots.cosine[k], odd = differences[0] * roots.sine[k];
    DAVSR_FFT_UNROLL
    for (int q = 2; q <= kPairs; ++q) {
      even = even + sums[q - 1] * roots.cosine[k * q % Radix];
      odd = odd + differences[q - 1] * roots.sine[k * q % Radix];
    }
    x[k] = even - odd.times_i(), x[Radix - k] = even + odd.times_i();
  }
}

// The forward DFT of Radix values, in place. Radix is odd or a power of two.
template <int Radix, class T>
DAVSR_FFT void butterfly(Complex<T> (&x)[Radix]) {
  if constexpr (Radix % 2 == 0) {
    constexpr int kHalf = Radix / 2;
    constexpr Roots<Radix> roots;
    Complex<T> even[kHalf], odd[kHalf];
    DAVSR_FFT_UNROLL
    for (int q = 0; q < kHalf; ++q) even[q] = x[2 * q], odd[q] = x[2 * q + 1];
    butterfly(even), butterfly(odd);
    DAVSR_FFT_UNROLL
    for (int k = 0; k < kHalf; ++k) {
      Complex<T> turned = odd[k];
      if (4 * k == Radix) {
        turned = {odd[k].im, -odd[k].re};
      } else if (k > 0) {
        turned = odd[k] * Complex<float>{roots.cosine[k], -roots.sine[k]};
      }
      x[k] = even[k] + turned, x[k + kHalf] = even[k] - turned;
    }
  } else if constexpr (Radix > 1) {
    odd_butterfly(x);
  }
}

}  // namespace davsr::fft
