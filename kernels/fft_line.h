// FDT's solve, one line of a picture at a time: the source that both CUDA threads and the CPU's vectors run.
//
// The solve is linear, so two real lines travel as one complex line. Makhoul's reordering turns a DCT-II into a DFT
// of the same size, which is a mixed-radix FFT in place or, for a size with a large prime factor, Bluestein's
// convolution. The forward FFT leaves its result in digit-reversed order and the inverse takes that order, so
// nothing is ever sorted.
//
// A Worker is one of those that share a line:
//   first, step          it takes the items first, first + step, ... of each loop
//   worker[i]            value i of the line, in the memory that they share
//   sync()               waits for the others
//   read(i), write(i, z) pixel i of the line, in the pass's source and output
//   eigenvalue(), alpha() of the line's own two frequencies across, and of its picture
#pragma once

#include "fft_math.h"

namespace davsr::fft {

// Far past any frame. Indices fit an int, and even the padded length has at most 15 factors.
constexpr int kMaxSize = 1 << 22, kMaxStages = 16;

// How to transform a line of `size` values. fft_plan.h makes it.
struct Axis {
  int size, length;  // `length` is that of the FFT: the size, or Bluestein's padded length
  int stages, radices[kMaxStages];
  const Complex<float>* twiddles;  // [length], stage after stage
  const Complex<float>* turns;     // [size / 2 + 1], exp(-iπk / 2 size)
  const Complex<float>* chirp;     // [size], exp(-iπk² / size); Bluestein only
  const Complex<float>* filter;    // [length], the FFT of the chirp's conjugate, over length; Bluestein only
  const int* places;               // [size], where the forward DFT leaves each frequency

  DAVSR_FFT bool padded() const { return length != size; }
};

enum class Job { forward, solve, inverse };

// One trip over dense fp32 RGBA pictures, along their rows or their columns. `source` may be `out`.
struct Pass {
  Job job;
  Axis axis;
  const float* source;
  float* out;
  int pictures, lines;    // `lines` of pixels in each picture
  int64_t along, across;  // floats from a pixel to the next in its line, and from a line to the next
  const float *eigenvalues_along, *eigenvalues_across, *alpha;

  DAVSR_FFT int64_t start(int picture, int line) const { return int64_t(picture) * lines * axis.size * 4 + line * across; }
};

// Splits each run of `span` values into Radix interleaved runs or, inversely, merges them.
template <int Radix, bool Inverse, class Worker>
DAVSR_FFT void stage(const Worker& worker, const Axis& axis, int span) {
  const int length = axis.length, stride = span / Radix;
  const Complex<float>* twiddles = axis.twiddles + (length - span);
  // Butterfly i is number i % stride of run i / stride. Carrying the two along saves a division for each.
  const int run_step = worker.step / stride * span, j_step = worker.step % stride;
  for (int run = worker.first / stride * span, j = worker.first % stride; run < length;) {
    Complex<typename Worker::Value> x[Radix];
    DAVSR_FFT_UNROLL
    for (int q = 0; q < Radix; ++q) x[q] = worker[run + j + q * stride];
    if constexpr (!Inverse) butterfly(x);
    if (stride > 1) {
      DAVSR_FFT_UNROLL
      for (int q = 1; q < Radix; ++q) {
        const Complex<float> twiddle = twiddles[(q - 1) * stride + j];
        x[q] = x[q] * (Inverse ? twiddle.conjugate() : twiddle);
      }
    }
    if constexpr (Inverse) butterfly(x);
    // An inverse DFT is the forward one read backwards.
    DAVSR_FFT_UNROLL
    for (int q = 0; q < Radix; ++q) worker[run + j + q * stride] = x[Inverse ? (Radix - q) % Radix : q];
    run += run_step, j += j_step;
    if (j >= stride) run += span, j -= stride;
  }
}

// Not normalised.
template <bool Inverse, class Worker>
DAVSR_FFT void fft(const Worker& worker, const Axis& axis) {
  int span = Inverse ? 1 : axis.length;
  for (int i = 0; i < axis.stages; ++i) {
    const int radix = axis.radices[Inverse ? axis.stages - 1 - i : i];
    if (Inverse) span *= radix;
    switch (radix) {
      case 2: stage<2, Inverse>(worker, axis, span); break;
      case 3: stage<3, Inverse>(worker, axis, span); break;
      case 4: stage<4, Inverse>(worker, axis, span); break;
      case 5: stage<5, Inverse>(worker, axis, span); break;
      case 7: stage<7, Inverse>(worker, axis, span); break;
      case 8: stage<8, Inverse>(worker, axis, span); break;
      case 11: stage<11, Inverse>(worker, axis, span); break;
      case 13: stage<13, Inverse>(worker, axis, span); break;
    }
    if (!Inverse) span /= radix;
    worker.sync();
  }
}

// Multiplies `count` values by the factors or their conjugates, and clears the rest up to `length`.
template <class Worker>
DAVSR_FFT void modulate(const Worker& worker, const Complex<float>* factors, bool conjugate, int count, int length) {
  const float sign = conjugate ? -1.f : 1.f;
  int i = worker.first;
  for (; i < count; i += worker.step) worker[i] = worker[i] * Complex<float>{factors[i].re, sign * factors[i].im};
  for (; i < length; i += worker.step) worker[i] = Complex<typename Worker::Value>{};
  worker.sync();
}

// From samples in order to frequencies at `axis.places`, or back. Each FFT is named once, as it is inlined.
template <class Worker>
DAVSR_FFT void dft(const Worker& worker, const Axis& axis, bool inverse) {
  const bool padded = axis.padded();
  if (padded) modulate(worker, axis.chirp, inverse, axis.size, axis.length);
  if (padded || !inverse) fft<false>(worker, axis);
  if (padded) modulate(worker, axis.filter, inverse, axis.length, axis.length);
  if (padded || inverse) fft<true>(worker, axis);
  if (padded) modulate(worker, axis.chirp, inverse, axis.size, axis.size);
}

// Makhoul's order: the even samples, then the odd ones backwards.
DAVSR_FFT int reordered(int i, int size) { return i % 2 ? size - 1 - i / 2 : i / 2; }

// Frequencies k and size - k, which the DFT and the DCT each mix only with one another. 0 is its own mirror.
template <class T>
struct Mirrored {
  Complex<T> low, high;

  // Twice the DCT's coefficients, from the DFT's.
  DAVSR_FFT Mirrored to_cosines(const Complex<float>& turn) const {
    const Complex<T> a = low * turn, b = high * turn.conjugate();
    return {a + b, (a - b).times_i()};
  }
  DAVSR_FFT Mirrored from_cosines(const Complex<float>& turn) const {
    return {(low - high.times_i()) * turn.conjugate(), (low + high.times_i()) * turn};
  }
};

template <class Worker>
DAVSR_FFT void load_line(const Worker& worker, const Axis& axis, bool cosines) {
  if (cosines) {
    for (int k = worker.first; 2 * k <= axis.size; k += worker.step) {
      Mirrored<typename Worker::Value> pair{worker.read(k), {}};
      if (k) pair.high = worker.read(axis.size - k);
      pair = pair.from_cosines(axis.turns[k]);
      worker[axis.places[k]] = pair.low;
      if (k) worker[axis.places[axis.size - k]] = pair.high;
    }
  } else {
    for (int i = worker.first; i < axis.size; i += worker.step) worker[reordered(i, axis.size)] = worker.read(i);
  }
  worker.sync();
}

template <class Worker>
DAVSR_FFT void store_line(const Worker& worker, const Axis& axis, bool cosines) {
  if (cosines) {
    for (int k = worker.first; 2 * k <= axis.size; k += worker.step) {
      const int mirror = k ? axis.size - k : 0;
      Mirrored<typename Worker::Value> pair{worker[axis.places[k]], worker[axis.places[mirror]]};
      pair = pair.to_cosines(axis.turns[k]);
      worker.write(k, pair.low);
      if (mirror != k) worker.write(mirror, pair.high);
    }
  } else {
    for (int i = worker.first; i < axis.size; i += worker.step) worker.write(i, worker[reordered(i, axis.size)]);
  }
}

// The solve itself. It also takes out the gain of all four transforms, which is twice the size for each axis.
template <class Worker>
DAVSR_FFT void divide(const Worker& worker, const Pass& pass) {
  using T = typename Worker::Value;
  const Axis& axis = pass.axis;
  const float gain = 0.25f / axis.size / pass.lines, alpha = worker.alpha();
  const Complex<T> across = worker.eigenvalue();
  for (int k = worker.first; 2 * k <= axis.size; k += worker.step) {
    const int mirror = k ? axis.size - k : 0;
    Complex<T>&low = worker[axis.places[k]], &high = worker[axis.places[mirror]];
    Mirrored<T> pair = Mirrored<T>{low, high}.to_cosines(axis.turns[k]);
    const Complex<T> at_low = across * pass.eigenvalues_along[k], at_high = across * pass.eigenvalues_along[mirror];
    pair.low = {pair.low.re * gain / (at_low.re + alpha), pair.low.im * gain / (at_low.im + alpha)};
    pair.high = {pair.high.re * gain / (at_high.re + alpha), pair.high.im * gain / (at_high.im + alpha)};
    pair = pair.from_cosines(axis.turns[k]);
    high = pair.high, low = pair.low;
  }
  worker.sync();
}

template <class Worker>
DAVSR_FFT void run_line(const Worker& worker, const Pass& pass) {
  load_line(worker, pass.axis, pass.job == Job::inverse);
  for (bool inverse = pass.job == Job::inverse;; inverse = true) {
    dft(worker, pass.axis, inverse);
    if (inverse || pass.job == Job::forward) break;
    divide(worker, pass);
  }
  store_line(worker, pass.axis, pass.job == Job::forward);
}

}  // namespace davsr::fft
