// No GPU has run this file. All arithmetic, indexing and barriers are in fft_block.h and fft_line.h, which the
// tests run on CPU threads.
#include <cuda_runtime.h>

#include "fft_block.h"

namespace davsr::fft {
namespace {

struct BlockBarrier {
  DAVSR_FFT void operator()() const {
#ifdef __CUDA_ARCH__
    __syncthreads();  // it orders the block's use of the scratch too
#endif
  }
};

template <bool Spilled>
__global__ void __launch_bounds__(kThreads)
    kernel(const __grid_constant__ Pass pass, const Grid grid, Complex<float>* scratch) {
  extern __shared__ Complex<float> shared[];
  BlockBarrier barrier;
  run_thread(pass, grid, blockIdx.x, threadIdx.x, kThreads, Spilled, shared, scratch, barrier);
}

}  // namespace

const char* launch(const Pass& pass, Complex<float>* scratch, void* stream) {
  const Grid grid = grid_of(pass);
  const auto chosen = grid.spilled ? kernel<true> : kernel<false>;
  chosen<<<grid.blocks, kThreads, grid.shared_bytes(), static_cast<cudaStream_t>(stream)>>>(pass, grid, scratch);
  const cudaError_t error = cudaGetLastError();
  return error == cudaSuccess ? nullptr : cudaGetErrorString(error);
}

}  // namespace davsr::fft
