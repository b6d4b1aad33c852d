// No GPU has run this file. All arithmetic and indexing is in portable.h and program.h,
// which the CPU tests run.
#include <cuda_runtime.h>

#include "launch.h"
#include "program.h"

namespace davsr {

template <class Args>
__global__ void kernel(const Args args) {
  run_thread(args, int64_t(blockIdx.x) * blockDim.x + threadIdx.x, int64_t(gridDim.x) * blockDim.x);
}

template <class Args>
const char* launch(const Args& args, void* stream) {
  kernel<<<grid_blocks(output(args).count()), kBlockThreads, 0, static_cast<cudaStream_t>(stream)>>>(args);
  const cudaError_t error = cudaGetLastError();
  return error == cudaSuccess ? nullptr : cudaGetErrorString(error);
}

template const char* launch(const Resample&, void*);
template const char* launch(const Blend&, void*);
template const char* launch(const Deform&, void*);
template const char* launch(const Pack&, void*);
template const char* launch(const Unpack&, void*);
template const char* launch(const Project&, void*);
template const char* launch(const Program&, void*);

}  // namespace davsr
