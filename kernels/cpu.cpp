// Builds each vector kernel for each instruction set, and chooses between them at run time.
#include "cpu.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "cpu_blend.h"
#include "cpu_deform.h"
#include "cpu_match.h"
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

// Asks the CPU itself: __builtin_cpu_supports needs a runtime library that Clang on Windows does not link.
static int detect_level() {
#ifdef __x86_64__
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_FMA | bit_OSXSAVE | bit_AVX)) return kBaseline;
  // The registers that the system saves when it switches threads.
  constexpr unsigned kYmm = 0x06, kZmm = 0xe6;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(saved, kYmm) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2)) return kBaseline;
  return has(saved, kZmm) && has(b, bit_AVX512F | bit_AVX512VL | bit_AVX512BW | bit_AVX512DQ) ? kAvx512 : kAvx2;
#else
  return kBaseline;  // which on ARM64 is NEON
#endif
}

int best_level() {
  static const int level = detect_level();
  return level;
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
template void run_rows(const Project&, int, int64_t, int64_t);
template void run_rows(const Match&, int, int64_t, int64_t);
template void run_rows(const Program&, int, int64_t, int64_t);

}  // namespace davsr
