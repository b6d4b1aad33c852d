// Runs a CUDA kernel: through NVIDIA's driver, or in its CPU form.
#pragma once

#include <cstring>

#include "cpu.h"
#include "cuda_kernels.h"
#include "tensors.h"

namespace davsr {

#define DAVSR_NAME(symbol, Args) symbol,
enum class Kernel { DAVSR_CUDA_KERNELS(DAVSR_NAME) count };
#undef DAVSR_NAME

#define DAVSR_KERNEL_OF(symbol, Args) \
  inline Kernel kernel_of(const Args&) { return Kernel::symbol; }
DAVSR_CUDA_KERNELS(DAVSR_KERNEL_OF)
#undef DAVSR_KERNEL_OF

// The jobs of one launch.
struct Queue {
  Kernel kernel;
  int device;
  int64_t stream;
  int count = 0;
  Geometry most;
  std::size_t size;
  alignas(16) char jobs[kMostArgumentBytes];

  template <class Args>
  void add(const Args& args, int on_device, int64_t on_stream) {
    static_assert(sizeof(Jobs<Args>) <= sizeof jobs);
    const Geometry own = geometry(args);
    if (own.blocks == 0) return;
    if (count && (kernel != kernel_of(args) || count == Jobs<Args>::kRoom)) launch();
    if (!count) kernel = kernel_of(args), device = on_device, stream = on_stream, most = own, size = sizeof(Jobs<Args>);
    most = {std::max(most.blocks, own.blocks), std::max(most.shared_bytes, own.shared_bytes)};
    std::memcpy(jobs + count * sizeof(int), &own.blocks, sizeof(int));
    std::memcpy(jobs + sizeof(Jobs<Args>::blocks) + count++ * sizeof(Args), &args, sizeof args);
  }

  // Hands the driver whatever waits.
  void launch();
};

// A stream is never a level, but for the default stream of a GPU. Tests give one with tensors in host memory.
inline bool on_driver(const Array& out, int64_t target) { return out.is_cuda() || target > kAvx512; }

template <class Args>
void run_blocks(const Args& args, const Array& out, int64_t target) {
  if (on_driver(out, target)) {
    if (out.queue) return out.queue->add(args, out.device, target);
    Queue queue;
    queue.add(args, out.device, target);
    return queue.launch();
  }
  const Geometry grid = geometry(args);
  parallel_for(0, grid.blocks, 1, [&](int64_t begin, int64_t end) {
    std::vector<Packet<char, 128>> shared(pieces(grid.shared_bytes, 128));
    for (int index = int(begin); index < end; ++index) run_block(args, Block{index, grid.blocks, reinterpret_cast<char*>(shared.data())});
  });
}

}  // namespace davsr
