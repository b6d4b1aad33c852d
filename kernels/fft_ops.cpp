// Registers FDT's solve with torch. vsdavsr/_ops/spectral.py allocates every tensor; `target` is as in ops.cpp.
#include <algorithm>

#include "cpu.h"
#include "fft_block.h"
#include "fft_cpu.h"
#include "fft_plan.h"
#include "tensors.h"

namespace davsr::fft {
namespace {

// Fewer values than this take less time than waking a thread for them.
constexpr int kGrainValues = 2048;

Plan plan_of(int64_t size) {
  STD_TORCH_CHECK(size >= 1 && size <= kMaxSize, "a side must have 1 to ", kMaxSize, " pixels, not ", size);
  return Plan(int(size));
}

// A GPU does not survive a misaligned address.
bool aligned(const void* data) { return reinterpret_cast<std::uintptr_t>(data) % alignof(Complex<float>) == 0; }

void* bytes(const Tensor& t, std::size_t count) {
  STD_TORCH_CHECK(t.scalar_type() == ScalarType::Byte && t.is_contiguous() && std::size_t(t.numel()) == count && aligned(t.data_ptr()),
                  "expected ", count, " aligned bytes");
  return t.data_ptr();
}

Axis axis_of(int size, const Tensor& tables) {
  const Plan plan = plan_of(size);
  return plan.axis(bytes(tables, plan.bytes()));
}

std::size_t scratch_bytes(const Solve& solve) {
  std::size_t most = 0;
  for (const Pass& pass : solve.passes()) most = std::max(most, grid_of(pass).scratch_bytes());
  return most;
}

// CUDA's blocks with one thread for each line. Such threads share nothing, so they can run one after another.
void run_portably(const Pass& pass, Complex<float>* scratch) {
  const Grid grid = grid_of(pass);
  parallel_for(0, grid.blocks, 1, [&](int64_t begin, int64_t end) {
    std::vector<Complex<float>> shared(grid.shared_bytes() / sizeof(Complex<float>));
    auto no_barrier = [] {};
    for (int block = int(begin); block < end; ++block) {
      for (int thread = 0; thread < grid.lines; ++thread) {
        run_thread(pass, grid, block, thread, grid.lines, grid.spilled, shared.data(), scratch, no_barrier);
      }
    }
  });
}

void run(const Pass& pass, Complex<float>* scratch, const Tensor& out, int64_t target) {
  if (out.is_cuda()) {
#ifdef DAVSR_CUDA
    const torch::stable::accelerator::DeviceGuard guard(out.get_device_index());
    const char* error = launch(pass, scratch, reinterpret_cast<void*>(target));
    STD_TORCH_CHECK(!error, "CUDA launch failed: ", error);
#else
    STD_TORCH_CHECK(false, "the kernels were built without CUDA");
#endif
  } else if (const int level = int(std::min<int64_t>(target, best_level())); level > kPortable) {
    parallel_for(0, count_bundles(pass, level), 1 + kGrainValues / pass.axis.length,
                 [&](int64_t begin, int64_t end) { run_bundles(pass, level, begin, end); });
  } else {
    run_portably(pass, scratch);
  }
}

int64_t fft_table_bytes(int64_t size) { return plan_of(size).bytes(); }

int64_t fft_scratch_bytes(int64_t pictures, int64_t height, int64_t width) {
  return scratch_bytes({nullptr, nullptr, int(pictures), plan_of(height).shape(), plan_of(width).shape()});
}

void fft_tables(int64_t size, Tensor out) {
  const Plan plan = plan_of(size);
  plan.fill(bytes(out, plan.bytes()));
}

void fft_solve(Tensor source, Tensor rows, Tensor columns, Tensor alpha, Tensor row_tables, Tensor column_tables,
               Tensor scratch, Tensor out, int64_t target) {
  const View o = view(out), s = shaped(view(source), o.n, 4, o.h, o.w);
  if (o.count() == 0) return;
  for (const View& v : {s, o}) {
    const int64_t row = 4 * int64_t(v.w);
    STD_TORCH_CHECK(v.interleaved() && (v.h == 1 || v.sh == row) && (v.n == 1 || v.sn == row * v.h) && aligned(v.data),
                    "expected dense, aligned, channels-last fp32 pictures");
  }
  for (const Tensor* t : {&source, &rows, &columns, &alpha, &row_tables, &column_tables, &scratch}) {
    STD_TORCH_CHECK(t->is_cuda() == out.is_cuda() && t->get_device_index() == out.get_device_index(), "expected all tensors on one device");
  }
  const Solve solve{s.at(0, 0, 0, 0), o.at(0, 0, 0, 0), o.n, axis_of(o.h, row_tables), axis_of(o.w, column_tables),
                    floats(rows, o.h), floats(columns, o.w), floats(alpha, o.n)};
  auto* spill = static_cast<Complex<float>*>(bytes(scratch, scratch_bytes(solve)));
  if (!out.is_cuda()) ask_for_huge_pages(o);
  for (const Pass& pass : solve.passes()) run(pass, spill, out, target);
}

}  // namespace

STABLE_TORCH_LIBRARY_FRAGMENT(vsdavsr, m) {
  m.def("fft_table_bytes(int size) -> int");
  m.def("fft_scratch_bytes(int pictures, int height, int width) -> int");
  m.def("fft_tables(int size, Tensor(a!) out) -> ()");
  m.def("fft_solve(Tensor source, Tensor rows, Tensor columns, Tensor alpha, Tensor row_tables, Tensor column_tables, "
        "Tensor(a!) scratch, Tensor(b!) out, int target) -> ()");
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CompositeExplicitAutograd, m) {
  m.impl("fft_table_bytes", TORCH_BOX(&fft_table_bytes));
  m.impl("fft_scratch_bytes", TORCH_BOX(&fft_scratch_bytes));
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CPU, m) {
  m.impl("fft_tables", TORCH_BOX(&fft_tables));
  m.impl("fft_solve", TORCH_BOX(&fft_solve));
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CUDA, m) { m.impl("fft_solve", TORCH_BOX(&fft_solve)); }

}  // namespace davsr::fft
