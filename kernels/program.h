// The small register machine behind vsdavsr/_ops/fusion.py: one pixel of it, for CUDA and for tests.
#pragma once

#include "portable.h"

namespace davsr {

// exp, by a polynomial that the vector kernel shares, so that no lane or library rounds differently.
DAVSR_HD float exponential(float x) {
  const float power = limit(x, -80.f, 80.f) * 1.44269504f;
  const int whole = int(power + 128.5f) - 128;
  const float r = (power - whole) * 0.693147181f;
  const float series = 1 + r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f))))));
  return series * c10::detail::fp32_from_bits(std::uint32_t(whole + 127) << 23);
}

template <Op op>
DAVSR_HD float apply(float a, float b, float constant) {
  switch (op) {
    case Op::constant: return constant;
    case Op::offset: return a + constant;
    case Op::scale: return a * constant;
    case Op::add: return a + b;
    case Op::subtract: return a - b;
    case Op::multiply: return a * b;
    case Op::divide: return a / b;
    case Op::minimum: return a < b ? a : b;
    case Op::maximum: return a > b ? a : b;
    case Op::absolute: return fabsf(a);
    case Op::squash: return a / (1 + fabsf(a));
    case Op::scale_add: return a * constant + b;
    case Op::root: return sqrtf(a);
    default: return exponential(a);
  }
}

#define DAVSR_ARITHMETIC(CASE)                                                                   \
  CASE(constant) CASE(offset) CASE(scale) CASE(add) CASE(subtract) CASE(multiply) CASE(divide) \
  CASE(minimum) CASE(maximum) CASE(absolute) CASE(root) CASE(exponential) CASE(squash) CASE(scale_add)

DAVSR_HD void run_thread(const Program& p, int64_t thread, int64_t threads) {
  float r[kRegisters] = {};
  for (int64_t pixel = thread; pixel < p.out.count(); pixel += threads) {
    const int x = pixel % p.out.w, y = pixel / p.out.w % p.out.h, n = pixel / p.out.w / p.out.h;
    for (int k = 0; k < p.length; ++k) {
      const Instruction i = p.code[k];
      const View& v = p.tensors[i.tensor];
      switch (i.op) {
        case Op::load: r[i.to] = load(v, n, i.channel, clamp(y + i.b, v.h), clamp(x + i.a, v.w)); break;
        case Op::sample: r[i.to] = bilinear(v, n, i.channel, between(y + r[i.b], v.h), between(x + r[i.a], v.w)); break;
        case Op::store: store(v, n, i.channel, y, x, r[i.a]); break;
#define DAVSR_CASE(name) \
  case Op::name: r[i.to] = apply<Op::name>(r[i.a], r[i.b], i.constant); break;
        DAVSR_ARITHMETIC(DAVSR_CASE)
#undef DAVSR_CASE
      }
    }
  }
}

}  // namespace davsr
