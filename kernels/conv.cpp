// Registers the CPU's convolutions, built for each instruction set. vsdavsr/_ops/convolution.py packs their weights.
#include "replay.h"

#if defined(__GNUC__) || defined(__clang__)  // without vectors, torch's own convolution is quicker
#include "conv_winograd.h"
#include "cpu.h"

namespace davsr {
namespace {

int64_t block_count(const Conv& a, int tiles) {
  const int64_t items = a.winograd() ? tile_count(a.out) : int64_t(a.out.n) * a.height() * a.width();
  const int size = a.winograd() ? tiles : kDirectPixels;
  return (items + size - 1) / size;
}

template <int Lanes>
DAVSR_INLINE void blocks(const Conv& a, int64_t begin, int64_t end) {
  a.winograd() ? winograd<Lanes>(a, begin, end) : direct<Lanes>(a, begin, end);
}

template <int Lanes>
DAVSR_INLINE void blocks(const ConvBackward& a, int64_t begin, int64_t end) {
  const int64_t count = block_count(a.forward, kTilesBackward);
  for (int64_t share = begin; share < end; ++share) {
    const int64_t first = count * share / a.shares, last = count * (share + 1) / a.shares;
    float* sums = a.sums + share * a.sum_size;
    a.forward.winograd() ? winograd_backward<Lanes>(a.forward, first, last, sums) : direct_backward<Lanes>(a.forward, first, last, sums);
  }
}

template <class Args>
[[gnu::flatten]] void with_baseline(const Args& args, int64_t begin, int64_t end) {
  blocks<4>(args, begin, end);
}

#ifdef __x86_64__
template <class Args>
[[gnu::target("avx2,fma"), gnu::flatten]] void with_avx2(const Args& args, int64_t begin, int64_t end) {
  blocks<8>(args, begin, end);
}

template <class Args>
[[gnu::target("avx2,fma,avx512f,avx512vl,avx512bw,avx512dq"), gnu::flatten]] void with_avx512(const Args& args, int64_t begin, int64_t end) {
  blocks<16>(args, begin, end);
}
#endif

template <class Args>
void in_threads(const Args& args, const Conv& a, int64_t target, int64_t count, int64_t grain) {
  auto run = with_baseline<Args>;
#ifdef __x86_64__
  const int level = std::min<int>(target, best_level());
  const bool in_sixteens = a.columns % 16 == 0 && (!a.winograd() || a.inputs % 16 == 0);
  if (level >= kAvx2) run = level == kAvx512 && in_sixteens ? with_avx512<Args> : with_avx2<Args>;
#endif
  parallel_for(0, count, grain, [&](int64_t begin, int64_t end) { run(args, begin, end); });
}

View features(const View& v, bool may_be_bf16 = false) {
  STD_TORCH_CHECK(!v.data || ((v.sc == 1 || v.c == 1) && (v.type == Type::f32 || (may_be_bf16 && v.type == Type::bf16))),
                  "a convolution needs channels-last fp32 features");
  return v;
}

Conv described(const Arrays& parts, int64_t size, int64_t stride, bool spread, const Array& out) {
  STD_TORCH_CHECK(!parts.empty() && parts.size() <= kMaxSources, "wrong number of parts");
  STD_TORCH_CHECK(size >= 1 && size <= 3 && stride >= 1 && stride <= 2 && (!spread || size * stride == 1), "wrong geometry");
  Conv a{{}, {}, features(view(out)), 0, nullptr, nullptr, 0, 0, int(size), int(stride), spread, 1.f};
  const View first = view(parts[0]);
  for (const Array& part : parts) {
    const View v = features(view(part), !a.winograd());
    a.parts[a.count++] = shaped(v, a.out.n, v.c, first.h, first.w);
    a.inputs += v.c;
  }
  spread ? shaped(first, first.n, first.c, (a.out.h + 1) / 2, (a.out.w + 1) / 2)
         : shaped(a.out, a.out.n, a.out.c, (first.h + stride - 1) / stride, (first.w + stride - 1) / stride);
  STD_TORCH_CHECK(!a.winograd() || (a.count == 1 && a.inputs % 8 == 0), "a 3x3 convolution needs one part, in eights");
  a.columns = round_up(a.out.c * (spread ? 4 : 1), 8);
  return a;
}

void conv(Arrays parts, Array weight, Array bias, Maybe base, int64_t size, int64_t stride, bool spread, double slope,
          double input_slope, Array out, int64_t target) {
  Conv a = described(parts, size, stride, spread, out);
  a.base = shaped(features(view(base)), a.out.n, a.out.c, a.out.h, a.out.w);
  a.weight = floats(weight, int64_t(a.winograd() ? kPoints : size * size) * a.inputs * a.columns);
  a.bias = floats(bias, a.columns), a.slope = slope, a.input_slope = input_slope;
  STD_TORCH_CHECK(input_slope == 1 || a.winograd(), "only a 3x3 convolution can activate its inputs");
  ask_for_huge_pages(a.out);
  in_threads(a, a, target, block_count(a, kTiles), 2);
}

void conv_backward(Array gradient, Arrays parts, int64_t size, int64_t stride, bool spread, Array sums, int64_t target) {
  const Conv a = described(parts, size, stride, spread, gradient);
  const int64_t rows = a.winograd() ? kPoints * a.inputs : round_up(size * size * a.inputs, 4), shares = sums.size(0);
  const int64_t sum_size = (rows + 1) * a.columns;
  in_threads(ConvBackward{a, const_cast<float*>(floats(sums, shares * sum_size)), sum_size, int(shares)}, a, target, shares, 1);
}

}  // namespace

STABLE_TORCH_LIBRARY_FRAGMENT(vsdavsr, m) {
  m.def("conv(Tensor[] parts, Tensor weight, Tensor bias, Tensor? base, int size, int stride, bool spread, float slope, "
        "float input_slope, Tensor(a!) out, int target) -> ()");
  m.def("conv_backward(Tensor gradient, Tensor[] parts, int size, int stride, bool spread, Tensor(a!) sums, int target) -> ()");
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CPU, m) {
  implement_step<conv>(m, "conv");
  implement<conv_backward>(m, "conv_backward");
}

}  // namespace davsr
#endif
