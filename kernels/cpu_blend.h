// The vector kernels that warp and blend pictures, forward and backward.
#pragma once

#include "cpu_cells.h"

namespace davsr {

// Where one output row samples one source: the corner of each 4x4 patch, and the place within it.
struct Patches {
  explicit Patches(int width)
      : left(width), top(width), fx(width), fy(width), weight(width), down(4 * width), taps(8 * width) {}

  DAVSR_INLINE void locate(const Blend& a, Enlarger& enlarger, int n, int j, int y, Between row) {
    enlarger.plane(a.flows, n, 2 * j, row, fx.data());
    enlarger.plane(a.flows, n, 2 * j + 1, row, fy.data());
    const int width = a.out.w;
    split(fx.data(), left.data(), width, 0, 1, a.scale, a.stride, a.sources[j].w);
    split(fy.data(), top.data(), width, y, 0, a.scale, a.stride, a.sources[j].h);
    const float *__restrict t = fy.data(), *__restrict gain = weight.data();
    float* __restrict to = down.data();
    DAVSR_UNROLL
    for (int i = 0; i < 4; ++i) {
      for (int x = 0; x < width; ++x) to[i * width + x] = gain[x] * cubic(i, t[x]);
    }
  }

  std::vector<int> left, top;
  std::vector<float> fx, fy, weight, down;
  std::vector<float> taps;  // for the backward pass: `down` without the weight, then its slopes

 private:
  DAVSR_INLINE static void split(float* __restrict flow, int* __restrict corner, int width, int first, int step,
                                 float scale, float stride, int size) {
    for (int x = 0; x < width; ++x) {
      const float position = limit(stride * (first + step * x + scale * flow[x]), -2.f, size + 1.f);
      const int truncated = int(position), whole = truncated - (position < truncated);
      corner[x] = whole - 1, flow[x] = position - whole;
    }
  }
};

// The cubic's weights for four pixels of four channels, straight from the polynomial: no shuffles.
template <int Lanes>
struct Across {
  static constexpr int kParts = 16 / Lanes;
  Vec<Lanes> term[kParts][4];

  DAVSR_INLINE Across() {
    for (int lane = 0; lane < 16; ++lane) {
      for (int power = 0; power < 4; ++power) term[lane / Lanes][power][lane % Lanes] = cubic_term(lane / 4, power);
    }
  }
  DAVSR_INLINE Vec<Lanes> value(int part, float t) const {
    return ((term[part][3] * t + term[part][2]) * t + term[part][1]) * t + term[part][0];
  }
  DAVSR_INLINE Vec<Lanes> slope(int part, float t) const {
    return (term[part][3] * (3 * t) + 2 * term[part][2]) * t + term[part][1];
  }
};

// A patch, weighted down and across; its pixels are still to be added up.
template <int Lanes>
DAVSR_INLINE Vec<Lanes> weighted(const Across<Lanes>& across, const float* patch, int64_t step, float fx, const float* down, int width) {
  Vec<Lanes> sum = {};
  DAVSR_UNROLL
  for (int part = 0; part < across.kParts; ++part) {
    const float* p = patch + part * Lanes;
    const Vec<Lanes> column = (down[0] * get<Lanes>(p) + down[width] * get<Lanes>(p + step)) +
                              (down[2 * width] * get<Lanes>(p + 2 * step) + down[3 * width] * get<Lanes>(p + 3 * step));
    sum = part ? sum + column * across.value(part, fx) : column * across.value(part, fx);
  }
  return sum;
}

template <int Lanes>
DAVSR_INLINE void add_warped(const Picture source, const Patches& p, int width, float* to) {
  constexpr int kBatch = 16;
  const Across<Lanes> across;
  const int *top = p.top.data(), *left = p.left.data(), pitch = source.pitch;
  const float *fx = p.fx.data(), *down = p.down.data();
  float spare[64];
  for (int first = 0; first < width; first += kBatch) {
    int outside = -1;
    if (first + kBatch <= width) {
      outside = 0;
      for (int x = first; x < first + kBatch; ++x) outside |= top[x] | left[x] | (source.h - 4 - top[x]) | (source.w - 4 - left[x]);
    }
    if (outside < 0) {
      for (int x = first; x < std::min(first + kBatch, width); ++x) {
        int64_t step;
        const float* patch = source.patch(top[x], left[x], spare, step);
        add<4>(to + 4 * x, fold<Lanes>(weighted(across, patch, step, fx[x], down + x, width)));
      }
      continue;
    }
    // No branches from here, and the pixels that share a vector share the work of adding up.
    for (int x = first; x < first + kBatch; x += Lanes / 4) {
      Vec<Lanes> sums[Lanes / 4];
      DAVSR_UNROLL
      for (int k = 0; k < Lanes / 4; ++k) {
        const float* patch = source.data + int64_t(top[x + k]) * pitch + 4 * left[x + k];
        if (k == 0) __builtin_prefetch(patch + 4 * pitch);
        sums[k] = weighted(across, patch, pitch, fx[x + k], down + x + k, width);
      }
      add<Lanes>(to + 4 * x, fold_each<Lanes>(sums));
    }
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const Blend& a, int64_t begin, int64_t end) {
  if (a.cell == 2) return cell_rows<Lanes>(a, begin, end);
  const int width = a.out.w;
  Enlarger enlarger(a.weights.w, a.scale);
  Patches p(width);
  for (int64_t i = begin; i < end; ++i) {
    const int n = i / a.out.h, y = i % a.out.h;
    const Between row = enlarged(y, a.scale, a.weights.h);
    float* to = a.out.at(n, 0, y, 0);
    a.offset.data ? enlarger.pixels(a.offset, n, row, to) : std::fill(to, to + 4 * width, 0.f);
    for (int j = 0; j < a.weights.c; ++j) {
      enlarger.plane(a.weights, n, j, row, p.weight.data());
      if (2 * j < a.flows.c) {
        p.locate(a, enlarger, n, j, y, row);
        add_warped<Lanes>(Picture(a.sources[j], n), p, width, to);
      } else {
        add_still(a.sources[j].at(n, 0, y, 0), p.weight.data(), width, to);
      }
    }
  }
}

// Scatters one row's gradient into `into`, and leaves those of x, y and the weight in p.
template <int Lanes>
DAVSR_INLINE void unwarp(const Picture source, const Picture into, Patches& p, int width, const float* gradient, float rate) {
  const Across<Lanes> across;
  float spare[64], spread[16];
  float* __restrict taps = p.taps.data();
  const float* __restrict t = p.fy.data();
  DAVSR_UNROLL
  for (int i = 0; i < 4; ++i) {
    for (int x = 0; x < width; ++x) {
      taps[i * width + x] = cubic(i, t[x]);
      taps[(4 + i) * width + x] = (3 * cubic_term(i, 3) * t[x] + 2 * cubic_term(i, 2)) * t[x] + cubic_term(i, 1);
    }
  }
  // Neighbours write to overlapping vectors, which stalls the stores; so visit every fourth pixel.
  for (int phase = 0; phase < 4; ++phase) {
    for (int x = phase; x < width; x += 4) {
      int64_t step;
      const int top = p.top[x], left = p.left[x];
      const float *patch = source.patch(top, left, spare, step), fx = p.fx[x];
      const Vec<Lanes> g = repeated<Lanes>(get<4>(gradient + 4 * x));
      Vec<Lanes> value = {}, dx = {}, dy = {};
      DAVSR_UNROLL
      for (int part = 0; part < across.kParts; ++part) {
        Vec<Lanes> column = {}, column_slope = {};
        DAVSR_UNROLL
        for (int i = 0; i < 4; ++i) {
          const Vec<Lanes> samples = get<Lanes>(patch + i * step + part * Lanes);
          column += taps[i * width + x] * samples, column_slope += taps[(4 + i) * width + x] * samples;
        }
        const Vec<Lanes> weighted = g * across.value(part, fx);
        value += column * weighted, dy += column_slope * weighted, dx += column * g * across.slope(part, fx);
        put<Lanes>(spread + part * Lanes, weighted);
      }
      DAVSR_UNROLL
      for (int i = 0; i < 4; ++i) {
        const float share = p.down[i * width + x];
        if (into.holds(top, left)) {
          float* to = into.data + (top + i) * into.pitch + 4 * left;
          DAVSR_UNROLL
          for (int k = 0; k < 16; k += Lanes) add<Lanes>(to + k, share * get<Lanes>(spread + k));
        } else {
          for (int k = 0; k < 4; ++k) add<4>(into.near(top + i, left + k), share * get<4>(spread + 4 * k));
        }
      }
      p.fx[x] = rate * p.weight[x] * total<Lanes>(dx), p.fy[x] = rate * p.weight[x] * total<Lanes>(dy);
      p.weight[x] = total<Lanes>(value);
    }
  }
}

// The range is of batch items, not rows: one thread owns all that an item scatters into.
template <int Lanes>
DAVSR_INLINE void rows(const BlendBackward& grad, int64_t begin, int64_t end) {
  const Blend& a = grad.forward;
  if (a.cell == 2) return cell_items<Lanes>(grad, begin, end);
  const int width = a.out.w;
  Enlarger enlarger(a.weights.w, a.scale);
  Patches p(width);
  for (int n = begin; n < end; ++n) {
    for (int y = 0; y < a.out.h; ++y) {
      const Between row = enlarged(y, a.scale, a.weights.h);
      const float* gradient = a.out.at(n, 0, y, 0);
      for (int c = 0; c < grad.offset.c; ++c) enlarger.adjoint(gradient + c, 4, grad.offset, n, c, row);
      for (int j = 0; j < a.weights.c; ++j) {
        enlarger.plane(a.weights, n, j, row, p.weight.data());
        if (2 * j < a.flows.c) {
          p.locate(a, enlarger, n, j, y, row);
          unwarp<Lanes>(Picture(a.sources[j], n), Picture(grad.sources[j], n), p, width, gradient, a.scale * a.stride);
          enlarger.adjoint(p.fx.data(), 1, grad.flows, n, 2 * j, row);
          enlarger.adjoint(p.fy.data(), 1, grad.flows, n, 2 * j + 1, row);
        } else {
          const float* from = a.sources[j].at(n, 0, y, 0);
          add_still(gradient, p.weight.data(), width, grad.sources[j].at(n, 0, y, 0));
          for (int x = 0; x < width; ++x) p.weight[x] = total<4>(get<4>(from + 4 * x) * get<4>(gradient + 4 * x));
        }
        enlarger.adjoint(p.weight.data(), 1, grad.weights, n, j, row);
      }
    }
  }
}

}  // namespace davsr
