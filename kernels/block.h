// A block of CUDA threads, and its CPU form. A kernel is written as phases: `each` runs one for every thread of the
// block, and then waits for them all. So the CPU can run a phase as a loop.
#pragma once

#include <cstddef>
#include <stdexcept>

#include "portable.h"

namespace davsr {

constexpr int kWarpThreads = 32, kBlockWarps = kBlockThreads / kWarpThreads;
// What every GPU grants a block without being asked for more.
constexpr int kMostSharedBytes = 48 << 10;

struct Geometry {
  int blocks, shared_bytes;
};

DAVSR_HD int pieces(int size, int piece) { return (size + piece - 1) / piece; }

// What a GPU moves with one instruction, from an address that is a multiple of its size.
template <class T, int Count>
struct alignas(sizeof(T) * Count) Packet {
  T values[Count];
};

#ifdef __CUDACC__
#define DAVSR_BLOCK __device__ __forceinline__
#define DAVSR_BLOCK_UNROLL _Pragma("unroll")

template <class P>
DAVSR_BLOCK P& packet_at(const void* address) { return *static_cast<P*>(const_cast<void*>(address)); }

// What each of `Count` threads or warps keeps from phase to phase.
template <class State, int Count>
struct Registers {
  State state;
  DAVSR_BLOCK State& operator[](int) { return state; }
};
#else
#define DAVSR_BLOCK inline
#define DAVSR_BLOCK_UNROLL

// A GPU does not survive a misaligned address, so the CPU form refuses one too.
inline void require_alignment(const void* address, std::size_t bytes) {
  if (reinterpret_cast<std::uintptr_t>(address) % bytes) throw std::runtime_error("misaligned address");
}

template <class P>
inline P& packet_at(const void* address) {
  require_alignment(address, alignof(P));
  return *static_cast<P*>(const_cast<void*>(address));
}

template <class State, int Count>
using Registers = State[Count];
#endif

struct Block {
  int index, count;  // in the grid
  char* shared;

  // With `Threads` above 1, so many neighbours work as one member.
  template <int Threads = 1, class Phase>
  DAVSR_BLOCK void each(const Phase& phase) const {
#ifdef __CUDACC__
    phase(int(threadIdx.x) / Threads);
    __syncthreads();
#else
    for (int member = 0; member < kBlockThreads / Threads; ++member) phase(member);
#endif
  }
};

// The kernels of portable.h and program.h, whose threads share nothing.
template <class Args>
Geometry geometry(const Args& a) { return {grid_blocks(output(a).count()), 0}; }

template <class Args>
DAVSR_BLOCK void run_block(const Args& a, const Block& block) {
  block.each([&](int thread) { run_thread(a, int64_t(block.index) * kBlockThreads + thread, int64_t(block.count) * kBlockThreads); });
}

}  // namespace davsr
