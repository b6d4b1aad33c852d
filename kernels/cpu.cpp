// Builds each vector kernel for each instruction set, and chooses between them at run time.
#include "cpu.h"

#include "cpu_blend.h"
#include "cpu_deform.h"
#include "cpu_pack.h"
#include "cpu_program.h"
#include "cpu_project.h"
#include "cpu_resample.h"

namespace davsr {

#ifdef __x86_64__
template <class Args>
[[gnu::target("avx2,fma"), gnu::flatten]] void with_avx2(const Args& args, int64_t begin, int64_t end) {
  rows<8>(args, begin, end);
}

template <class Args>
[[gnu::target("avx2,fma,avx512f,avx512vl,avx512bw,avx512dq"), gnu::flatten]] void with_avx512(
    const Args& args, int64_t begin, int64_t end) {
  rows<16>(args, begin, end);
}
#endif

int best_level() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")) {
    return kAvx512;
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return kAvx2;
#endif
  return kBaseline;
}

template <class Args>
void run_rows(const Args& args, int level, int64_t begin, int64_t end) {
#ifdef __x86_64__
  if (level == kAvx512) return with_avx512(args, begin, end);
  if (level == kAvx2) return with_avx2(args, begin, end);
#endif
  rows<4>(args, begin, end);
}

template void run_rows(const Resample&, int, int64_t, int64_t);
template void run_rows(const Blend&, int, int64_t, int64_t);
template void run_rows(const BlendBackward&, int, int64_t, int64_t);
template void run_rows(const Deform&, int, int64_t, int64_t);
template void run_rows(const DeformBackward&, int, int64_t, int64_t);
template void run_rows(const Pack&, int, int64_t, int64_t);
template void run_rows(const Unpack&, int, int64_t, int64_t);
template void run_rows(const Join&, int, int64_t, int64_t);
template void run_rows(const Project&, int, int64_t, int64_t);
template void run_rows(const Program&, int, int64_t, int64_t);
template void run_rows(const Spectral&, int, int64_t, int64_t);

}  // namespace davsr
