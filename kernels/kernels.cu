// The CUDA kernels. They are built into a fatbin, with no host code, which vsdavsr/_ops/driver.py hands to the driver.
// No GPU has run this file. All arithmetic and indexing is in the headers, whose CPU form the tests run.
#include "cuda_kernels.h"

using namespace davsr;

extern __shared__ __align__(128) char shared[];

#define DAVSR_DEFINE(symbol, Args)                                                                                \
  extern "C" __global__ void __launch_bounds__(kBlockThreads) symbol(const __grid_constant__ Jobs<Args> jobs) { \
    run_job(jobs, blockIdx.y, blockIdx.x, shared);                                                                \
  }
DAVSR_CUDA_KERNELS(DAVSR_DEFINE)
