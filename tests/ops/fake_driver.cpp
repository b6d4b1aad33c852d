// Stands in for NVIDIA's driver. It has the prototypes of cuda.h, finds each kernel and the size of its parameter in
// the real fatbin, refuses what a GPU would refuse, and runs the kernels' CPU form on host memory.
#include <cuda.h>

#include <algorithm>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "cuda_kernels.h"

using namespace davsr;

namespace {

constexpr std::uintptr_t kStream = 0xC0DA;
char the_context;
std::string_view image;
std::string complaint;
int depth = 0;  // of pushed contexts
CUresult next_load = CUDA_SUCCESS, next_launch = CUDA_SUCCESS;

struct Launch {
  unsigned across, down, shared_bytes;
  const void* parameter;
  std::size_t size;
};

void require(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(what);
}

template <class Args>
void run(const Launch& launch) {
  Jobs<Args> jobs;
  require(launch.size == sizeof jobs, "the parameter is not that of the CPU form");
  require(launch.down <= jobs.kRoom, "the grid has more rows than there are jobs");
  std::memcpy(&jobs, launch.parameter, sizeof jobs);
  // The last first, so that a job that needs an earlier one's result spoils its own.
  for (int row = launch.down - 1; row >= 0; --row) {
    const Geometry needed = geometry(jobs.args[row]);
    require(jobs.blocks[row] == needed.blocks && needed.blocks <= int(launch.across), "the grid does not cover the output");
    require(needed.shared_bytes <= int(launch.shared_bytes), "there is too little shared memory");
    std::vector<Packet<char, 128>> memory(pieces(needed.shared_bytes, 128) + 1);
    char *shared = memory[0].values, *end = shared + 128 * memory.size();
    for (int index = launch.across - 1; index >= 0; --index) {
      std::fill(shared, end, -1);  // NaN, in every type
      run_job(jobs, row, index, shared);
      require(std::all_of(shared + needed.shared_bytes, end, [](char c) { return c == char(-1); }), "a block wrote past its shared memory");
    }
  }
}

struct Function {
  const char* symbol;
  void (*run)(const Launch&);
  std::size_t parameter_size;  // as nvcc has it
  int launches, jobs;
};

#define FUNCTION(symbol, Args) {#symbol, run<Args>},
Function functions[] = {DAVSR_CUDA_KERNELS(FUNCTION)};

template <class Work>
CUresult checked(const Work& work) {
  try {
    require(depth == 1, "the primary context is not current");
    work();
    return CUDA_SUCCESS;
  } catch (const std::exception& error) {
    complaint = error.what();
    return CUDA_ERROR_INVALID_VALUE;
  }
}

}  // namespace

CUresult cuInit(unsigned flags) { return flags ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS; }

CUresult cuDeviceGet(CUdevice* device, int ordinal) { return *device = 100 + ordinal, CUDA_SUCCESS; }

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
  *context = reinterpret_cast<CUcontext>(&the_context);
  return device >= 100 ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

CUresult cuCtxPushCurrent(CUcontext context) {
  return context == reinterpret_cast<CUcontext>(&the_context) ? (++depth, CUDA_SUCCESS) : CUDA_ERROR_INVALID_CONTEXT;
}

CUresult cuCtxPopCurrent(CUcontext* context) { return *context = reinterpret_cast<CUcontext>(&the_context), --depth, CUDA_SUCCESS; }

CUresult cuModuleLoadData(CUmodule* module, const void* data) {
  if (next_load) return std::exchange(next_load, CUDA_SUCCESS);
  return checked([&] {
    struct {
      std::uint32_t magic;
      std::uint16_t version, header_size;
      std::uint64_t size;
    } header;
    std::memcpy(&header, data, sizeof header);
    require(header.magic == 0xBA55ED50, "the image is not a fatbin");
    image = {static_cast<const char*>(data), header.header_size + header.size};
    *module = reinterpret_cast<CUmodule>(&image);
  });
}

CUresult cuModuleGetFunction(CUfunction* found, CUmodule module, const char* symbol) {
  return checked([&] {
    require(module == reinterpret_cast<CUmodule>(&image), "that is not the module");
    const auto known = std::find_if(std::begin(functions), std::end(functions), [&](auto& f) { return !std::strcmp(f.symbol, symbol); });
    // As in: .entry davsr_pack( .param .align 8 .b8 davsr_pack_param_0[1072] ) .maxntid 256, 1, 1 {
    const std::size_t entry = image.find(".entry " + std::string(symbol) + "(");
    require(entry != image.npos && known != std::end(functions), "named symbol not found");
    const std::string_view head = image.substr(entry, image.find('{', entry) - entry);
    require(head.find(".param") == head.rfind(".param") && head.find(".maxntid 256") != head.npos, "the kernel has another signature");
    known->parameter_size = std::atoi(head.data() + head.find('[') + 1);
    *found = reinterpret_cast<CUfunction>(known);
  });
}

CUresult cuLaunchKernel(CUfunction handle, unsigned across, unsigned down, unsigned deep, unsigned x, unsigned y, unsigned z,
                        unsigned shared_bytes, CUstream stream, void** parameters, void** extra) {
  if (next_launch) return std::exchange(next_launch, CUDA_SUCCESS);
  return checked([&] {
    Function& function = *reinterpret_cast<Function*>(handle);
    require(reinterpret_cast<std::uintptr_t>(stream) == kStream, "that is not torch's stream");
    require(across >= 1 && across <= INT32_MAX && down >= 1 && down <= 65535 && deep == 1, "a GPU has no such grid");
    require(x == kBlockThreads && y == 1 && z == 1 && shared_bytes <= kMostSharedBytes, "a GPU has no such block");
    require(!parameters && extra[0] == CU_LAUNCH_PARAM_BUFFER_POINTER && extra[2] == CU_LAUNCH_PARAM_BUFFER_SIZE &&
                extra[4] == CU_LAUNCH_PARAM_END,
            "the parameter is not given as a buffer");
    const std::size_t size = *static_cast<std::size_t*>(extra[3]);
    require(size == function.parameter_size && size <= 4096, "the parameter is not that of the fatbin");
    function.run({across, down, shared_bytes, extra[1], size});
    ++function.launches, function.jobs += down;
  });
}

CUresult cuGetErrorString(CUresult status, const char** text) {
  *text = status == CUDA_ERROR_OUT_OF_MEMORY       ? "out of memory"
          : status == CUDA_ERROR_NO_BINARY_FOR_GPU ? "no kernel image is available for execution on the device"
          : status == CUDA_ERROR_ILLEGAL_ADDRESS   ? "an illegal memory access was encountered"
                                                   : complaint.c_str();
  return CUDA_SUCCESS;
}

// For the tests.

extern "C" void fail_next(int load, int launch) { next_load = CUresult(load), next_launch = CUresult(launch); }

// A line for each kernel: its symbol, and its launches and jobs since the last call.
extern "C" const char* take_counts() {
  static std::string text;
  text.clear();
  for (Function& f : functions) {
    text += std::string(f.symbol) + " " + std::to_string(std::exchange(f.launches, 0)) + " " + std::to_string(std::exchange(f.jobs, 0)) + "\n";
  }
  return text.c_str();
}
