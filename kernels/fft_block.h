// How a CUDA block shares out a pass. No GPU has run this: tests/ops/fft_harness.cpp runs it on CPU threads.
//
// A block takes a bundle of neighbouring complex lines, each of them two channels of a line of pixels. Neighbouring
// threads take the same value of neighbouring lines, so they touch neighbouring addresses in both memories.
#pragma once

#include <cstddef>

#include "fft_line.h"

namespace davsr::fft {

constexpr int kThreads = 256;
// What every GPU grants a block without being asked for more.
constexpr std::size_t kSharedBytes = 48 << 10;
// Two pixels are 32 bytes, the least that a GPU fetches from its memory.
constexpr int kSectorLines = 4;
// Short lines are bundled until each thread has a butterfly of radix 4, or a warp is one value of each line.
constexpr int kBusyValues = 4 * kThreads, kMostLines = 32;
// About one block for each multiprocessor of a large GPU. It bounds the scratch: 64 MiB for sides up to 8192.
constexpr int kSpilledBlocks = 128;

struct Grid {
  int lines;    // in a bundle: a power of two
  int bundles;  // in each picture
  int blocks;
  bool spilled;    // a line is too long for shared memory, so each block works in its own part of a scratch
  int64_t values;  // in a bundle

  std::size_t shared_bytes() const { return spilled ? 0 : values * sizeof(Complex<float>); }
  std::size_t scratch_bytes() const { return spilled ? blocks * values * sizeof(Complex<float>) : 0; }
};

inline Grid grid_of(const Pass& pass) {
  const std::size_t line_bytes = pass.axis.length * sizeof(Complex<float>);
  const bool spilled = line_bytes > kSharedBytes;
  int lines = kSectorLines;
  while (lines < kMostLines && lines * pass.axis.length < kBusyValues) lines *= 2;
  while (!spilled && lines * line_bytes > kSharedBytes) lines /= 2;
  const int bundles = (2 * pass.lines + lines - 1) / lines;
  const int64_t wanted = int64_t(bundles) * pass.pictures, most = spilled ? kSpilledBlocks : INT32_MAX;
  return {lines, bundles, int(wanted < most ? wanted : most), spilled, int64_t(lines) * pass.axis.length};
}

// A thread keeps to one line. One past the picture's edge works on zeros, since it must still meet every barrier.
template <class Barrier>
struct Thread {
  using Value = float;
  const Pass& pass;
  Barrier& barrier;
  Complex<float>* values;
  int lines, first, step, picture, line;
  bool inside;
  int64_t start;

  DAVSR_FFT Complex<float>& operator[](int i) const { return values[i * lines]; }
  DAVSR_FFT void sync() const { barrier(); }
  DAVSR_FFT Complex<float> read(int i) const {
    return inside ? *reinterpret_cast<const Complex<float>*>(pass.source + start + i * pass.along) : Complex<float>{};
  }
  DAVSR_FFT void write(int i, const Complex<float>& z) const {
    if (inside) *reinterpret_cast<Complex<float>*>(pass.out + start + i * pass.along) = z;
  }
  DAVSR_FFT Complex<float> eigenvalue() const {
    const float value = inside ? pass.eigenvalues_across[line] : 1.f;
    return {value, value};
  }
  DAVSR_FFT float alpha() const { return pass.alpha[picture]; }
};

// The kernel. `threads` is a multiple of grid.lines, and `barrier()` waits for all of them. `spilled` is the
// grid's, given apart so that nvcc can see which memory it addresses.
template <class Barrier>
DAVSR_FFT void run_thread(const Pass& pass, const Grid& grid, int block, int thread, int threads, bool spilled,
                          Complex<float>* shared, Complex<float>* scratch, Barrier& barrier) {
  const int own = thread % grid.lines;
  Complex<float>* values = (spilled ? scratch + block * grid.values : shared) + own;
  for (int64_t bundle = block; bundle < int64_t(grid.bundles) * pass.pictures; bundle += grid.blocks) {
    if (bundle != block) barrier();  // the last bundle may still be on its way out
    const int picture = int(bundle / grid.bundles), pair = int(bundle % grid.bundles) * grid.lines + own, line = pair / 2;
    const Thread<Barrier> worker{pass,    barrier, values,           grid.lines, thread / grid.lines, threads / grid.lines,
                                 picture, line,    line < pass.lines, pass.start(picture, line) + pair % 2 * 2};
    run_line(worker, pass);
  }
}

}  // namespace davsr::fft
