// Runs fft_line.h on vectors, once for each instruction set. A lane is one channel of one line, so a butterfly needs
// no shuffles.
#include "fft_cpu.h"

#include <algorithm>
#include <memory>

#include "cpu.h"
#include "simd.h"

namespace davsr::fft {
namespace {

// Half of the lines are the real parts, and the other half the imaginary ones.
constexpr int lines_in(int lanes) { return lanes / 2; }

int lanes_at(int level) { return level >= kAvx2 ? 8 : 4; }

template <int Lanes>
class Bundle {
 public:
  using Value = Vec<Lanes>;
  static constexpr int first = 0, step = 1, kLines = lines_in(Lanes);

  DAVSR_INLINE Bundle(const Pass& pass, int64_t index, Complex<Value>* values)
      : values_(values), source_(pass.source), out_(pass.out), along_(pass.along) {
    const int bundles = (pass.lines + kLines - 1) / kLines, picture = int(index / bundles);
    alpha_ = pass.alpha[picture];
    for (int j = 0; j < kLines; ++j) {
      const int line = std::min(int(index % bundles) * kLines + j, pass.lines - 1);  // the last one fills up
      starts_[j] = pass.start(picture, line);
      eigenvalues_[j] = pass.eigenvalues_across[line];
    }
  }

  DAVSR_INLINE Complex<Value>& operator[](int i) const { return values_[i]; }
  DAVSR_INLINE void sync() const {}
  DAVSR_INLINE float alpha() const { return alpha_; }

  DAVSR_INLINE Complex<Value> read(int i) const {
    Pixel pixels[kLines];
    DAVSR_UNROLL
    for (int j = 0; j < kLines; ++j) pixels[j] = get<4>(source_ + starts_[j] + i * along_);
    return joined(pixels);
  }

  DAVSR_INLINE void write(int i, const Complex<Value>& z) const {
    float* out = out_ + i * along_;
    if constexpr (Lanes == 4) {
      put<4>(out + starts_[0], z.re), put<4>(out + starts_[1], z.im);
    } else {
      put<4>(out + starts_[0], __builtin_shufflevector(z.re, z.re, 0, 1, 2, 3));
      put<4>(out + starts_[1], __builtin_shufflevector(z.re, z.re, 4, 5, 6, 7));
      put<4>(out + starts_[2], __builtin_shufflevector(z.im, z.im, 0, 1, 2, 3));
      put<4>(out + starts_[3], __builtin_shufflevector(z.im, z.im, 4, 5, 6, 7));
    }
  }

  DAVSR_INLINE Complex<Value> eigenvalue() const {
    Pixel pixels[kLines];
    for (int j = 0; j < kLines; ++j) pixels[j] = Pixel{} + eigenvalues_[j];
    return joined(pixels);
  }

 private:
  DAVSR_INLINE static Complex<Value> joined(const Pixel (&p)[kLines]) {
    if constexpr (Lanes == 4) {
      return {p[0], p[1]};
    } else {
      return {__builtin_shufflevector(p[0], p[1], 0, 1, 2, 3, 4, 5, 6, 7),
              __builtin_shufflevector(p[2], p[3], 0, 1, 2, 3, 4, 5, 6, 7)};
    }
  }

  Complex<Value>* values_;
  const float* source_;
  float* out_;
  int64_t along_, starts_[kLines];
  float eigenvalues_[kLines], alpha_;
};

template <int Lanes>
DAVSR_INLINE void bundles(const Pass pass, int64_t begin, int64_t end) {
  const std::unique_ptr<Complex<Vec<Lanes>>[]> values(new Complex<Vec<Lanes>>[pass.axis.length]);
  for (int64_t index = begin; index < end; ++index) run_line(Bundle<Lanes>(pass, index, values.get()), pass);
}

#ifdef __x86_64__
[[gnu::target("avx2,fma")]] void with_avx2(const Pass& pass, int64_t begin, int64_t end) { bundles<8>(pass, begin, end); }
#endif

}  // namespace

int64_t count_bundles(const Pass& pass, int level) {
  const int lines = lines_in(lanes_at(level));
  return int64_t(pass.pictures) * ((pass.lines + lines - 1) / lines);
}

void run_bundles(const Pass& pass, [[maybe_unused]] int level, int64_t begin, int64_t end) {
#ifdef __x86_64__
  if (level >= kAvx2) return with_avx2(pass, begin, end);  // AVX-512 too: it would double what a line needs of the cache
#endif
  bundles<4>(pass, begin, end);
}

}  // namespace davsr::fft
