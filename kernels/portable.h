// One output element of each kernel, indexing included. CUDA threads run these functions, and so
// does the CPU: for layouts that have no vector kernel, and in tests.
#pragma once

#include <torch/headeronly/util/BFloat16.h>
#include <torch/headeronly/util/Half.h>

#include <cmath>

#include "args.h"

namespace davsr {

DAVSR_HD float load(const View& v, int n, int c, int y, int x) {
  if (v.type == Type::f16) return *v.at<c10::Half>(n, c, y, x);
  if (v.type == Type::bf16) return *v.at<c10::BFloat16>(n, c, y, x);
  return *v.at(n, c, y, x);
}

DAVSR_HD void store(const View& v, int n, int c, int y, int x, float value) {
  if (v.type == Type::f16) {
    *v.at<c10::Half>(n, c, y, x) = value;
  } else if (v.type == Type::bf16) {
    *v.at<c10::BFloat16>(n, c, y, x) = value;
  } else if (v.type == Type::u8) {
    *v.at<std::uint8_t>(n, c, y, x) = int(value + 0.5f);
  } else if (v.type == Type::u16) {
    *v.at<std::uint16_t>(n, c, y, x) = int(value + 0.5f);
  } else {
    *v.at(n, c, y, x) = value;
  }
}

DAVSR_HD int clamp(int i, int size) { return i < 0 ? 0 : i >= size ? size - 1 : i; }

// NaN becomes `low`, so that no flow can index out of bounds.
DAVSR_HD float limit(float x, float low, float high) { return x > low ? (x < high ? x : high) : low; }

// The two samples around a position, and the share of the second.
struct Between {
  int first, second;
  float share;
};

DAVSR_HD Between between(float position, int size) {
  position = limit(position, 0.f, size - 1.f);
  const int first = int(position);
  return {first, clamp(first + 1, size), position - first};
}

DAVSR_HD Between enlarged(int i, int scale, int size) {
  return between((i + 0.5f) / scale - 0.5f, size);
}

DAVSR_HD float bilinear(const View& v, int n, int c, Between y, Between x) {
  const float a = load(v, n, c, y.first, x.first), b = load(v, n, c, y.first, x.second);
  const float d = load(v, n, c, y.second, x.first), e = load(v, n, c, y.second, x.second);
  const float top = a + (b - a) * x.share, bottom = d + (e - d) * x.share;
  return top + (bottom - top) * y.share;
}

// The coefficient of t^power in tap `tap` of Keys' cubic with a = -0.75, as in grid_sample.
DAVSR_HD constexpr float cubic_term(int tap, int power) {
  constexpr float terms[4][4] = {{0.f, -0.75f, 1.5f, -0.75f},
                                 {1.f, 0.f, -2.25f, 1.25f},
                                 {0.f, 0.75f, 1.5f, -1.25f},
                                 {0.f, 0.f, -0.75f, 0.75f}};
  return terms[tap][power];
}

DAVSR_HD float cubic(int tap, float t) {
  return ((cubic_term(tap, 3) * t + cubic_term(tap, 2)) * t + cubic_term(tap, 1)) * t +
         cubic_term(tap, 0);
}

DAVSR_HD float bicubic(const View& v, int n, int c, float y, float x) {
  y = limit(y, -2.f, v.h + 1.f);
  x = limit(x, -2.f, v.w + 1.f);
  const float top = floorf(y), left = floorf(x);
  float sum = 0;
  for (int i = 0; i < 4; ++i) {
    float row = 0;
    for (int j = 0; j < 4; ++j) {
      row += cubic(j, x - left) *
             load(v, n, c, clamp(int(top) - 1 + i, v.h), clamp(int(left) - 1 + j, v.w));
    }
    sum += cubic(i, y - top) * row;
  }
  return sum;
}

DAVSR_HD float element(const Blend& a, int n, int c, int y, int x) {
  const Between row = enlarged(y, a.scale, a.weights.h), column = enlarged(x, a.scale, a.weights.w);
  float sum = a.offset.data ? bilinear(a.offset, n, c, row, column) : 0.f;
  for (int j = 0; j < a.weights.c; ++j) {
    float value;
    if (2 * j < a.flows.c) {
      const Between down = enlarged(y / a.cell, a.scale / a.cell, a.weights.h);
      const Between across = enlarged(x / a.cell, a.scale / a.cell, a.weights.w);
      const float dx = bilinear(a.flows, n, 2 * j, down, across), dy = bilinear(a.flows, n, 2 * j + 1, down, across);
      value = bicubic(a.sources[j], n, c, a.stride * (y + a.scale * dy), a.stride * (x + a.scale * dx));
    } else {
      value = load(a.sources[j], n, c, y, x);
    }
    sum += bilinear(a.weights, n, j, row, column) * value;
  }
  return sum;
}

DAVSR_HD float element(const Deform& a, int n, int c, int y, int x) {
  const int group = c / (a.out.c / (a.flows.c / 2));
  const Between column = between(x + load(a.flows, n, 2 * group, y, x), a.out.w);
  const Between row = between(y + load(a.flows, n, 2 * group + 1, y, x), a.out.h);
  const float mask = a.masks.data ? load(a.masks, n, group, y, x) : 1.f;
  return mask * bilinear(a.source, n, c, row, column);
}

DAVSR_HD float element(const Pack& a, int n, int c, int y, int x) {
  const int colour = c % 3, cell = c / 3;
  const float value = load(a.picture, n, colour, y * a.scale + cell / a.scale, x * a.scale + cell % a.scale);
  const float centre = a.centre.data ? load(a.centre, n, colour, y, x) : 0.f;
  return (value - centre) * load(a.gain, n, 0, y, x);
}

DAVSR_HD float element(const Unpack& a, int n, int c, int y, int x) {
  const float base = a.base.data ? load(a.base, n, c, y, x) : 0.f;
  if (c == 3) return base;
  const int row = y / a.scale, column = x / a.scale, cell = y % a.scale * a.scale + x % a.scale;
  return base + load(a.gain, n, 0, row, column) * load(a.cells, n, cell * 3 + c, row, column);
}

// Without bands: block_resample.h has the other.
DAVSR_HD float element(const Project& a, int n, int, int y, int x) {
  float sum = a.zero;
  for (int c = 0; c < 4; ++c) sum += a.weights[c] * load(a.picture, n, c, y, x);
  return limit(sum, a.low, a.high);
}

// The corners of a block, and of its first shift.
struct MatchPlace {
  int left, top, first_x, first_y;
};

DAVSR_HD MatchPlace match_place(const Match& a, int n, int block) {
  int at[4];
  for (int i = 0; i < 4; ++i) at[i] = int(limit(load(a.places, n, 0, block, i), -1e6f, 1e6f));
  return {at[0], at[1], at[0] + at[2] - kMatchRadius, at[1] + at[3] - kMatchRadius};
}

// Of equal matches, as along a straight edge, the nearest wins: rounding must not decide.
DAVSR_HD float match_toll(int y, int x, float weights) {
  const float down = y - kMatchRadius + 0.1f, across = x - kMatchRadius + 0.1f;
  return (down * down + across * across) * (1e-6f * weights + 1e-6f);
}

DAVSR_HD float element(const Match& a, int n, int, int row, int x) {
  const MatchPlace at = match_place(a, n, row / kMatchShifts);
  const int y = row % kMatchShifts, h = a.here.h, w = a.here.w;
  float sum = 0, weights = 0;
  for (int i = 0; i < kMatchBlock; ++i) {
    const int own = clamp(at.top + i, h), other = clamp(at.first_y + y + i, h);
    for (int j = 0; j < kMatchBlock; ++j) {
      const int column = clamp(at.left + j, w);
      const float weight = *a.weight.at(n, 0, own, column);
      const float error = *a.there.at(n, 0, other, clamp(at.first_x + x + j, w)) - *a.here.at(n, 0, own, column);
      sum += weight * error * error, weights += weight;
    }
  }
  return sum + match_toll(y, x, weights);
}

template <class Args>
DAVSR_HD const View& output(const Args& a) { return a.out; }
DAVSR_HD const View& output(const Pack& a) { return a.cells; }
DAVSR_HD const View& output(const Unpack& a) { return a.picture; }

// The work of thread `thread` out of `threads`. Channels vary fastest, so that stores coalesce.
template <class Args>
DAVSR_HD void run_thread(const Args& a, int64_t thread, int64_t threads) {
  const View& out = output(a);
  for (int64_t i = thread; i < out.count(); i += threads) {
    const int c = i % out.c, x = i / out.c % out.w;
    const int64_t row = i / out.c / out.w;
    const int y = row % out.h, n = row / out.h;
    store(out, n, c, y, x, element(a, n, c, y, x));
  }
}

constexpr int kBlockThreads = 256;

inline int grid_blocks(int64_t elements) {
  const int64_t blocks = (elements + kBlockThreads - 1) / kBlockThreads;
  return blocks < 1 ? 1 : blocks > 65535 ? 65535 : int(blocks);
}

}  // namespace davsr
