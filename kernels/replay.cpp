// Runs the steps of a tape, with no Python and no dispatcher between them.
#include "replay.h"

#include <unordered_map>

#include "launch.h"

namespace davsr {
namespace {

// In the order of `_DTYPES` in vsdavsr/_ops/tape.py.
constexpr ScalarType kTypes[] = {ScalarType::Float, ScalarType::Half, ScalarType::BFloat16, ScalarType::Byte, ScalarType::UInt16, ScalarType::Int};

std::unordered_map<int64_t, Step>& steps() {
  static std::unordered_map<int64_t, Step> known;
  return known;
}

void replay(torch::stable::Tensor tape, std::vector<torch::stable::Tensor> tensors, int64_t target) {
  STD_TORCH_CHECK(tape.is_cpu() && tape.scalar_type() == ScalarType::Long && tape.is_contiguous() && !tensors.empty(), "not a tape");
  const int device = tensors[0].is_cuda() ? tensors[0].get_device_index() : -1;
  Arrays buffers(tensors.size());
  for (std::size_t i = 0; i < tensors.size(); ++i) buffers[i].data = tensors[i].data_ptr(), buffers[i].device = device;
  Queue queue;
  const int64_t* word = static_cast<int64_t*>(tape.data_ptr());
  for (const int64_t* end = word + tape.numel(); word < end; word += word[1]) {
    const auto step = steps().find(word[0]);
    STD_TORCH_CHECK(step != steps().end(), "the tape has an unknown step");
    const bool waits = word[2];
    Reader reader{word + 3, buffers, waits || queue.count ? &queue : nullptr};
    step->second(reader, target);
    if (!waits) queue.launch();
  }
}

}  // namespace

void add_step(const char* name, Step step) {
  int64_t word = 0;
  std::memcpy(&word, name, std::min(std::strlen(name), sizeof word));
  steps()[word] = step;
}

void Reader::read(Array& value) {
  const Array& buffer = buffers.at(word[0]);
  value = {static_cast<char*>(buffer.data) + word[1], kTypes[word[2]], buffer.device, int(word[3]), {}, {}, queue};
  std::copy_n(word + 4, Array::kMostDimensions, value.sizes), std::copy_n(word + 8, Array::kMostDimensions, value.strides);
  word += 12;
}

STABLE_TORCH_LIBRARY_FRAGMENT(vsdavsr, m) { m.def("replay(Tensor tape, Tensor(a!)[] buffers, int target) -> ()"); }

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CPU, m) { m.impl("replay", TORCH_BOX(&replay)); }

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CUDA, m) { m.impl("replay", TORCH_BOX(&replay)); }

}  // namespace davsr
