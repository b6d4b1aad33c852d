// Blend with a flow for each cell of 2x2 pixels. A cell reads one 5x5 patch, with one separable filter, and a row of
// a cell is one vector: under half of the work of four pixels on their own.
#pragma once

#include "cpu_enlarge.h"

namespace davsr {

using Pair = Vec<8>;  // two pixels side by side

// Where a row of cells samples one source, and with which taps.
struct CellTaps {
  explicit CellTaps(const Blend& a)
      : count(a.out.w / 2), enlarger(a.weights.w, a.scale / 2), corners(2 * count), shares(2 * count), taps(16 * count) {}

  DAVSR_INLINE void locate(const Blend& a, int n, int j, int y, bool with_slopes) {
    row = enlarged(y, a.scale / 2, a.weights.h);
    for (int axis = 0; axis < 2; ++axis) {
      float* __restrict share = &shares[axis * count];
      int* __restrict corner = &corners[axis * count];
      enlarger.plane(a.flows, n, 2 * j + axis, row, share);
      const int first = axis ? 2 * y : 0, step = axis ? 0 : 2, cells = count;
      const float scale = a.scale, last = (axis ? a.out.h : a.out.w) + 1.f;
      for (int x = 0; x < cells; ++x) {
        const float position = limit(first + step * x + scale * share[x], -3.f, last);
        const int truncated = int(position), whole = truncated - (position < truncated);
        corner[x] = whole - 1, share[x] = position - whole;
      }
      DAVSR_UNROLL
      for (int i = 0; i < 4; ++i) {
        float *__restrict value = &taps[(4 * axis + i) * cells], *__restrict slope = value + 8 * cells;
        for (int x = 0; x < cells; ++x) value[x] = cubic(i, share[x]);
        for (int x = 0; x < cells * with_slopes; ++x) {
          slope[x] = (3 * cubic_term(i, 3) * share[x] + 2 * cubic_term(i, 2)) * share[x] + cubic_term(i, 1);
        }
      }
    }
  }

  int count;
  Between row{};
  Enlarger enlarger;
  std::vector<int> corners;  // left, then top
  std::vector<float> shares;
  std::vector<float> taps;  // four rows each: across, down, and the slopes of both
};

// The two weights at `p`, each for the four channels of its pixel.
DAVSR_INLINE Pair pair_of(const float* p) {
  const Vec<4> v = get<4>(p);
  return __builtin_shufflevector(v, v, 0, 0, 0, 0, 1, 1, 1, 1);
}

DAVSR_INLINE void filter_across(const float* patch, int64_t step, const float* taps, int count, Pair (&rows)[5]) {
  const float a = taps[0], b = taps[count], c = taps[2 * count], d = taps[3 * count];
  DAVSR_UNROLL
  for (int i = 0; i < 5; ++i, patch += step) {
    rows[i] = (a * get<8>(patch) + b * get<8>(patch + 4)) + c * get<8>(patch + 8) + d * get<8>(patch + 12);
  }
}

DAVSR_INLINE Pair filter_down(const Pair* rows, const float* taps, int count) {
  return (taps[0] * rows[0] + taps[count] * rows[1]) + taps[2 * count] * rows[2] + taps[3 * count] * rows[3];
}

// The enlarged weights of both rows of a row of cells.
struct CellWeights {
  explicit CellWeights(const Blend& a) : enlarger(a.weights.w, a.scale), width(a.out.w), values(2 * width + 2) {}

  DAVSR_INLINE void move_to(const Blend& a, int y) {
    for (int i = 0; i < 2; ++i) rows[i] = enlarged(2 * y + i, a.scale, a.weights.h);
  }
  DAVSR_INLINE void fill(const Blend& a, int n, int j) {
    for (int i = 0; i < 2; ++i) enlarger.plane(a.weights, n, j, rows[i], &values[i * width]);
  }

  Enlarger enlarger;
  int width;
  Between rows[2] = {};
  std::vector<float> values;
};

// The range is of rows of cells.
template <int Lanes>
DAVSR_INLINE void cell_rows(const Blend& a, int64_t begin, int64_t end) {
  CellTaps t(a);
  CellWeights w(a);
  const int count = t.count, width = a.out.w, height = a.out.h / 2;
  const float *taps = t.taps.data(), *weights = w.values.data();
  const int* corners = t.corners.data();
  float spare[100];
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / height, y = row % height;
    float *upper = a.out.at(n, 0, 2 * y, 0), *lower = upper + a.out.sh;
    w.move_to(a, y);
    for (int i = 0; i < 2; ++i) {
      float* to = i ? lower : upper;
      a.offset.data ? w.enlarger.pixels(a.offset, n, w.rows[i], to) : std::fill(to, to + 4 * width, 0.f);
    }
    for (int j = 0; j < a.weights.c; ++j) {
      w.fill(a, n, j);
      if (2 * j >= a.flows.c) {
        for (int i = 0; i < 2; ++i) add_still(a.sources[j].at(n, 0, 2 * y + i, 0), weights + i * width, width, i ? lower : upper);
        continue;
      }
      t.locate(a, n, j, y, false);
      const Picture source(a.sources[j], n);
      for (int x = 0; x < count; ++x) {
        int64_t step;
        const float* patch = source.patch<5>(corners[count + x], corners[x], spare, step);
        __builtin_prefetch(patch + (5 + x % 2) * step), __builtin_prefetch(upper + (2 + x % 2) * 4 * width + 8 * x);
        Pair rows[5];
        filter_across(patch, step, taps + x, count, rows);
        add<8>(upper + 8 * x, pair_of(weights + 2 * x) * filter_down(rows, taps + 4 * count + x, count));
        add<8>(lower + 8 * x, pair_of(weights + width + 2 * x) * filter_down(rows + 1, taps + 4 * count + x, count));
      }
    }
  }
}

// Scatters the gradient of a row of cells into `into`. Leaves that of the flow in t.shares, and of the weights in w.
DAVSR_INLINE void unwarp_cells(const Picture source, const Picture into, CellTaps& t, CellWeights& w, const float* gradient,
                               int64_t pitch, float scale) {
  const int count = t.count, width = w.width;
  float spare[100], results[4];
  std::vector<float> of_weights(2 * width);
  // Neighbours write to overlapping vectors, which stalls the stores; so visit every third cell.
  for (int phase = 0; phase < 3; ++phase) {
    for (int x = phase; x < count; x += 3) {
      int64_t step;
      const int left = t.corners[x], top = t.corners[count + x];
      const float *patch = source.patch<5>(top, left, spare, step), *across = &t.taps[x], *down = across + 4 * count;
      Pair rows[5], slopes[5], pushed[2], dx = {}, dy = {};
      filter_across(patch, step, across, count, rows), filter_across(patch, step, across + 8 * count, count, slopes);
      DAVSR_UNROLL
      for (int i = 0; i < 2; ++i) {
        const Pair g = get<8>(gradient + i * pitch + 8 * x), product = g * filter_down(rows + i, down, count);
        pushed[i] = g * pair_of(&w.values[i * width + 2 * x]);
        dx += pushed[i] * filter_down(slopes + i, down, count), dy += pushed[i] * filter_down(rows + i, down + 8 * count, count);
        const Pair halves = product + __builtin_shufflevector(product, product, 2, 3, 0, 1, 6, 7, 4, 5);
        results[2 * i] = halves[0] + halves[1], results[2 * i + 1] = halves[4] + halves[5];
        std::copy_n(results + 2 * i, 2, &of_weights[i * width + 2 * x]);
      }
      t.shares[x] = scale * total<8>(dx), t.shares[count + x] = scale * total<8>(dy);
      // What each row of the patch gets: columns 0 and 1, 2 and 3, and 4.
      const Pair zero = {};
      Pair spread[2][3];
      DAVSR_UNROLL
      for (int i = 0; i < 2; ++i) {
        const Pair late = __builtin_shufflevector(zero, pushed[i], 0, 1, 2, 3, 8, 9, 10, 11);
        const Pair early = __builtin_shufflevector(pushed[i], zero, 4, 5, 6, 7, 8, 9, 10, 11);
        spread[i][0] = across[0] * pushed[i] + across[count] * late;
        spread[i][1] = across[count] * early + across[2 * count] * pushed[i] + across[3 * count] * late;
        spread[i][2] = across[3 * count] * early;
      }
      const bool inside = into.holds(top, left, 5);
      DAVSR_UNROLL
      for (int i = 0; i < 5; ++i) {
        const float first = i < 4 ? down[i * count] : 0.f, second = i ? down[(i - 1) * count] : 0.f;
        DAVSR_UNROLL
        for (int k = 0; k < 3; ++k) {
          const Pair v = first * spread[0][k] + second * spread[1][k];
          float* to = inside ? into.data + (top + i) * into.pitch + 4 * (left + 2 * k) : into.near(top + i, left + 2 * k);
          if (inside && k < 2) {
            add<8>(to, v);
            continue;
          }
          add<4>(to, __builtin_shufflevector(v, v, 0, 1, 2, 3));
          if (k < 2) add<4>(into.near(top + i, left + 2 * k + 1), __builtin_shufflevector(v, v, 4, 5, 6, 7));
        }
      }
    }
  }
  std::copy(of_weights.begin(), of_weights.end(), w.values.begin());
}

template <int Lanes>
DAVSR_INLINE void cell_items(const BlendBackward& grad, int64_t begin, int64_t end) {
  const Blend& a = grad.forward;
  const int width = a.out.w;
  CellTaps t(a);
  CellWeights w(a);
  for (int n = begin; n < end; ++n) {
    for (int y = 0; y < a.out.h / 2; ++y) {
      const float* gradient = a.out.at(n, 0, 2 * y, 0);
      w.move_to(a, y);
      for (int i = 0; i < 2 * grad.offset.c; ++i) {
        w.enlarger.adjoint(gradient + i % 2 * a.out.sh + i / 2, 4, grad.offset, n, i / 2, w.rows[i % 2]);
      }
      for (int j = 0; j < a.weights.c; ++j) {
        w.fill(a, n, j);
        if (2 * j < a.flows.c) {
          t.locate(a, n, j, y, true);
          unwarp_cells(Picture(a.sources[j], n), Picture(grad.sources[j], n), t, w, gradient, a.out.sh, a.scale);
          for (int axis = 0; axis < 2; ++axis) t.enlarger.adjoint(&t.shares[axis * t.count], 1, grad.flows, n, 2 * j + axis, t.row);
        } else {
          for (int i = 0; i < 2; ++i) {
            const float *from = a.sources[j].at(n, 0, 2 * y + i, 0), *g = gradient + i * a.out.sh;
            float* weight = &w.values[i * width];
            add_still(g, weight, width, grad.sources[j].at(n, 0, 2 * y + i, 0));
            for (int x = 0; x < width; ++x) weight[x] = total<4>(get<4>(from + 4 * x) * get<4>(g + 4 * x));
          }
        }
        for (int i = 0; i < 2; ++i) w.enlarger.adjoint(&w.values[i * width], 1, grad.weights, n, j, w.rows[i]);
      }
    }
  }
}

}  // namespace davsr
