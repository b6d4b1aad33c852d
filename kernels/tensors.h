// From torch's tensors to the views that kernels take, through the stable ABI, so one build serves later releases.
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/ops.h>
#include <torch/csrc/stable/tensor.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include <functional>
#include <numeric>
#include <optional>
#include <vector>

#include "args.h"
#include "errors.h"

namespace davsr {

using torch::headeronly::ScalarType;

struct Queue;

// What an op needs of a tensor. A tape makes these without torch: see replay.h.
struct Array {
  static constexpr int kMostDimensions = 4;
  void* data;
  ScalarType type;
  int device;  // the index of a CUDA device, or -1
  int dimensions;
  int64_t sizes[kMostDimensions], strides[kMostDimensions];
  Queue* queue = nullptr;  // if set, a launch that writes here may wait for others: see launch.h

  static Array of(const torch::stable::Tensor& t) {
    Array a{t.data_ptr(), t.scalar_type(), t.is_cuda() ? int(t.get_device_index()) : -1, int(t.dim()), {}, {}};
    STD_TORCH_CHECK(a.dimensions <= kMostDimensions, "expected a tensor of at most 4 dimensions");
    std::copy_n(t.sizes().data(), a.dimensions, a.sizes), std::copy_n(t.strides().data(), a.dimensions, a.strides);
    return a;
  }

  void* data_ptr() const { return data; }
  ScalarType scalar_type() const { return type; }
  bool is_cuda() const { return device >= 0; }
  int dim() const { return dimensions; }
  int64_t size(int i) const { return sizes[i]; }
  int64_t stride(int i) const { return strides[i]; }
  int64_t numel() const { return std::accumulate(sizes, sizes + dimensions, int64_t(1), std::multiplies<>()); }
  bool is_contiguous() const {
    int64_t step = 1;
    for (int i = dimensions - 1; i >= 0; step *= sizes[i--]) {
      if (sizes[i] > 1 && strides[i] != step) return false;
    }
    return true;
  }
};

using Maybe = std::optional<Array>;
using Arrays = std::vector<Array>;

inline Type type_of(const Array& t, bool integers) {
  const ScalarType type = t.scalar_type();
  if (integers && type == ScalarType::Byte) return Type::u8;
  if (integers && type == ScalarType::UInt16) return Type::u16;
  if (type == ScalarType::Half) return Type::f16;
  if (type == ScalarType::BFloat16) return Type::bf16;
  STD_TORCH_CHECK(type == ScalarType::Float, "expected fp32, fp16 or bf16");
  return Type::f32;
}

inline View view(const Array& t, bool integers = false) {
  STD_TORCH_CHECK(t.dim() == 4, "expected a tensor of 4 dimensions");
  View v;
  v.data = t.data_ptr();
  v.type = type_of(t, integers);
  v.n = t.size(0), v.c = t.size(1), v.h = t.size(2), v.w = t.size(3);
  // torch leaves the stride of a dimension of size 1 arbitrary.
  v.sn = t.stride(0), v.sc = t.stride(1), v.sh = t.stride(2), v.sw = v.w > 1 ? t.stride(3) : v.sc == 1 ? v.c : 1;
  return v;
}

inline View view(const Maybe& t) { return t ? view(*t) : View{}; }

// Checks a shape, unless the argument was left out.
inline View shaped(const View& v, int n, int c, int h, int w) {
  STD_TORCH_CHECK(!v.data || (v.n == n && v.c == c && v.h == h && v.w == w), "expected the shape [", n, ", ", c,
                  ", ", h, ", ", w, "], got [", v.n, ", ", v.c, ", ", v.h, ", ", v.w, "]");
  return v;
}

inline const float* floats(const Array& t, int64_t count) {
  STD_TORCH_CHECK(t.scalar_type() == ScalarType::Float && t.is_contiguous() && t.numel() == count, "expected ", count, " floats");
  return static_cast<float*>(t.data_ptr());
}

// Faulting fresh memory in 4 KiB at a time takes longer than filling it. Advice changes no contents,
// so it may spill over onto the neighbours, which are mostly tensors too.
inline void ask_for_huge_pages([[maybe_unused]] const View& v) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kPage = 2 << 20;
  const std::uintptr_t first = std::uintptr_t(v.data), size = v.count() * (v.type == Type::f32 ? 4 : v.type == Type::u8 ? 1 : 2);
  if (size >= kPage / 2) madvise(reinterpret_cast<void*>(first - first % kPage), (first % kPage + size) / kPage * kPage + kPage, MADV_HUGEPAGE);
#endif
}

}  // namespace davsr
