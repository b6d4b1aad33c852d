// Every CUDA kernel: its symbol, and its arguments. kernels.cu defines them, and launch.h queues them.
#pragma once

#include "block_conv.h"
#include "block_resample.h"
#include "fft_block.h"
#include "program.h"

namespace davsr {

// `Spilled` is the grid's, given apart so that nvcc can see which memory the kernel addresses.
template <bool Spilled>
struct FftPass {
  fft::Pass pass;
  fft::Grid grid;
  fft::Complex<float>* scratch;
};

template <bool Spilled>
Geometry geometry(const FftPass<Spilled>& a) { return {a.grid.blocks, int(a.grid.shared_bytes())}; }

template <bool Spilled>
DAVSR_BLOCK void run_block(const FftPass<Spilled>& a, const Block& block) {
  static_assert(fft::kThreads == kBlockThreads);
  auto* shared = reinterpret_cast<fft::Complex<float>*>(block.shared);
#ifdef __CUDACC__
  auto barrier = [] { __syncthreads(); };  // it orders the block's use of the scratch too
  fft::run_thread(a.pass, a.grid, block.index, threadIdx.x, kBlockThreads, Spilled, shared, a.scratch, barrier);
#else
  // With one thread for each line, threads share nothing, and can run one after another.
  auto barrier = [] {};
  for (int thread = 0; thread < a.grid.lines; ++thread) {
    fft::run_thread(a.pass, a.grid, block.index, thread, a.grid.lines, Spilled, shared, a.scratch, barrier);
  }
#endif
}

#define DAVSR_CUDA_KERNELS(KERNEL)                   \
  KERNEL(davsr_resample, Resample)                   \
  KERNEL(davsr_blend, Blend)                         \
  KERNEL(davsr_deform, Deform)                       \
  KERNEL(davsr_pack, Pack)                           \
  KERNEL(davsr_unpack, Unpack)                       \
  KERNEL(davsr_project, Project)                     \
  KERNEL(davsr_project_resized, ProjectResized)      \
  KERNEL(davsr_match, Match)                         \
  KERNEL(davsr_program, Program)                     \
  KERNEL(davsr_conv_fp32, TiledConv<float>)          \
  KERNEL(davsr_conv_fp16, TiledConv<c10::Half>)      \
  KERNEL(davsr_conv_bf16, TiledConv<c10::BFloat16>)  \
  KERNEL(davsr_fft, FftPass<false>)                  \
  KERNEL(davsr_fft_spilled, FftPass<true>)

constexpr int kMostArgumentBytes = 4096, kMostJobs = 4;

// A kernel's one parameter: a few jobs that do not depend on one another, each for a row of the grid.
template <class Args>
struct Jobs {
  static constexpr int kFitting = (kMostArgumentBytes - kMostJobs * sizeof(int)) / sizeof(Args);
  static constexpr int kRoom = kFitting < kMostJobs ? kFitting : kMostJobs;
  int blocks[kMostJobs];
  Args args[kRoom];
};

template <class Args>
DAVSR_BLOCK void run_job(const Jobs<Args>& jobs, int row, int index, char* shared) {
  if (index < jobs.blocks[row]) run_block(jobs.args[row], Block{index, jobs.blocks[row], shared});
}

}  // namespace davsr
