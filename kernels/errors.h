// No exception of ours may unwind into torch, whose C++ runtime can be another one: MSVC's where ours is MinGW's,
// or the system's where a wheel carries its own. So each is caught on this side, and torch throws it anew.
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/ops.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <stdexcept>

namespace davsr {

// The first error of any thread. It has no destructor, since torch's exception unwinds past it.
struct Failure {
  std::atomic<bool> happened{false};
  char message[1024];

  template <class Work>
  C10_NOINLINE void watch(const Work& work) noexcept {
    try {
      work();
    } catch (const std::exception& error) {
      if (!happened.exchange(true)) std::snprintf(message, sizeof message, "%s", error.what());
    }
  }
};

// In place of torch::stable::parallel_for. Threads take ever smaller pieces as they come free, since with equal shares
// all would wait for the slowest core: an efficiency core, or one that a decoder or an encoder is using.
template <class Work>
void parallel_for(int64_t first, int64_t last, int64_t grain, const Work& work) {
  const int64_t threads = std::clamp<int64_t>((last - first) / grain, 1, torch::stable::get_num_threads());
  const int64_t least = threads == 1 ? last - first : std::max(grain, (last - first) / (16 * threads));
  std::atomic<int64_t> next{first};
  Failure failure;
  torch::stable::parallel_for(0, threads, 1, [&](int64_t, int64_t) {
    failure.watch([&] {
      for (int64_t left; (left = last - next) > 0;) {
        const int64_t size = std::max(least, left * 2 / (3 * threads)), begin = next.fetch_add(size);
        if (begin < last) work(begin, std::min(begin + size, last));
      }
    });
  });
  if (failure.happened) throw std::runtime_error(failure.message);
}

template <auto Op>
void boxed(StableIValue* stack, uint64_t inputs, uint64_t outputs) {
  Failure failure;
  failure.watch([&] { TORCH_BOX(Op)(stack, inputs, outputs); });
  if (failure.happened) aoti_torch_check(false, __func__, __FILE__, __LINE__, failure.message);
}

}  // namespace davsr

// So that no op can be registered without the guard.
#undef TORCH_BOX
#define TORCH_BOX(op) davsr::boxed<op>
