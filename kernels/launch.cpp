// The calls into NVIDIA's driver. vsdavsr/_ops/driver.py finds its functions and loads the fatbin, so this library
// links to nothing of CUDA, and is the same on every system.
#include "launch.h"

#include <utility>

namespace davsr {
namespace {

constexpr int kMostDevices = 128;
#define DAVSR_SYMBOL(symbol, Args) #symbol,
constexpr const char* kSymbols[] = {DAVSR_CUDA_KERNELS(DAVSR_SYMBOL)};

// In the order in which `attach` is given them.
struct Driver {
  void *context, *module;
  int (*get_function)(void** function, void* module, const char* symbol);
  int (*push_context)(void* context);
  int (*pop_context)(void** context);
  int (*launch)(void* function, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned shared_bytes, void* stream,
                void** parameters, void** extra);
  int (*describe)(int status, const char** text);

  // The thread's own context may be another device's, or none.
  template <class Call>
  void in_context(const char* what, const Call& call) const {
    int status = push_context(context);
    if (void* ours; !status) status = call(), pop_context(&ours);
    const char* text = nullptr;
    if (status) describe(status, &text);
    STD_TORCH_CHECK(!status, "CUDA error in ", what, ": ", text ? text : "unknown");
  }
};

struct Device {
  Driver driver;
  void* functions[int(Kernel::count)];
};

Device& device_at(int64_t index) {
  static Device devices[kMostDevices + 1];
  STD_TORCH_CHECK(index >= -1 && index < kMostDevices, "there is no CUDA device ", index);
  return devices[index + 1];
}

void attach(int64_t index, std::vector<int64_t> handles) {
  Device device{};
  STD_TORCH_CHECK(handles.size() * sizeof(int64_t) == sizeof(Driver), "wrong number of handles");
  std::memcpy(&device.driver, handles.data(), sizeof(Driver));
  const Driver& driver = device.driver;
  for (int i = 0; i < int(Kernel::count); ++i) {
    driver.in_context(kSymbols[i], [&] { return driver.get_function(&device.functions[i], driver.module, kSymbols[i]); });
  }
  device_at(index) = device;
}

}  // namespace

void Queue::launch() {
  const int rows = std::exchange(count, 0);
  if (!rows) return;
  const Device& on = device_at(device);
  STD_TORCH_CHECK(on.driver.launch, "the CUDA kernels are not loaded on device ", device);
  // CU_LAUNCH_PARAM_BUFFER_POINTER, _BUFFER_SIZE and _END. This way the driver is told the parameter's size.
  void* extra[] = {reinterpret_cast<void*>(1), jobs, reinterpret_cast<void*>(2), &size, nullptr};
  on.driver.in_context(kSymbols[int(kernel)], [&] {
    return on.driver.launch(on.functions[int(kernel)], most.blocks, rows, 1, kBlockThreads, 1, 1, most.shared_bytes,
                            reinterpret_cast<void*>(stream), nullptr, extra);
  });
}

STABLE_TORCH_LIBRARY_FRAGMENT(vsdavsr, m) { m.def("attach(int device, int[] handles) -> ()"); }

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CompositeExplicitAutograd, m) { m.impl("attach", TORCH_BOX(&attach)); }

}  // namespace davsr
