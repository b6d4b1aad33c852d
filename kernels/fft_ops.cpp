// Registers FDT's solve with torch. vsdavsr/_ops/spectral.py allocates every tensor; `target` is as in ops.cpp.
#include <algorithm>

#include "cpu.h"
#include "fft_cpu.h"
#include "fft_plan.h"
#include "launch.h"
#include "replay.h"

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

void* bytes(const Array& t, std::size_t count) {
  STD_TORCH_CHECK(t.scalar_type() == ScalarType::Byte && t.is_contiguous() && std::size_t(t.numel()) == count && aligned(t.data_ptr()),
                  "expected ", count, " aligned bytes");
  return t.data_ptr();
}

Axis axis_of(int size, const Array& tables) {
  const Plan plan = plan_of(size);
  return plan.axis(bytes(tables, plan.bytes()));
}

std::size_t scratch_bytes(const Solve& solve) {
  std::size_t most = 0;
  for (const Pass& pass : solve.passes()) most = std::max(most, grid_of(pass).scratch_bytes());
  return most;
}

void run(const Pass& pass, Complex<float>* scratch, const Array& out, int64_t target) {
  if (on_driver(out, target) || target == kPortable) {
    const Grid grid = grid_of(pass);
    return grid.spilled ? run_blocks(FftPass<true>{pass, grid, scratch}, out, target) : run_blocks(FftPass<false>{pass, grid, scratch}, out, target);
  }
  const int level = int(std::min<int64_t>(target, best_level()));
  parallel_for(0, count_bundles(pass, level), 1 + kGrainValues / pass.axis.length,
               [&](int64_t begin, int64_t end) { run_bundles(pass, level, begin, end); });
}

int64_t fft_table_bytes(int64_t size) { return plan_of(size).bytes(); }

int64_t fft_scratch_bytes(int64_t pictures, int64_t height, int64_t width) {
  return scratch_bytes({nullptr, nullptr, int(pictures), plan_of(height).shape(), plan_of(width).shape()});
}

void fft_tables(int64_t size, Array out) {
  const Plan plan = plan_of(size);
  plan.fill(bytes(out, plan.bytes()));
}

void fft_solve(Array source, Array rows, Array columns, Array alpha, Array row_tables, Array column_tables,
               Array scratch, Array out, int64_t target) {
  const View o = view(out), s = shaped(view(source), o.n, 4, o.h, o.w);
  if (o.count() == 0) return;
  for (const View& v : {s, o}) {
    const int64_t row = 4 * int64_t(v.w);
    STD_TORCH_CHECK(v.interleaved() && (v.h == 1 || v.sh == row) && (v.n == 1 || v.sn == row * v.h) && aligned(v.data),
                    "expected dense, aligned, channels-last fp32 pictures");
  }
  for (const Array* t : {&source, &rows, &columns, &alpha, &row_tables, &column_tables, &scratch}) {
    STD_TORCH_CHECK(t->is_cuda() == out.is_cuda() && t->device == out.device, "expected all tensors on one device");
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
  implement<fft_tables>(m, "fft_tables");
  implement_step<fft_solve>(m, "fft_solve");
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CUDA, m) { implement_step<fft_solve>(m, "fft_solve"); }

}  // namespace davsr::fft
