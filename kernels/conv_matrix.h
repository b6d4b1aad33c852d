// The small matrix products inside every convolution.
#pragma once

#include <algorithm>
#include <memory>

#include "simd.h"

namespace davsr {

// Scratch floats on a cache line's boundary, zeroed.
class Scratch {
 public:
  explicit Scratch(int64_t count) : store_(count + kLine) {}
  float* data() { return store_.data() + (-reinterpret_cast<std::uintptr_t>(store_.data()) / sizeof(float)) % kLine; }

  static constexpr int kLine = 16;

 private:
  std::vector<float> store_;
};

// Some columns of a matrix, wherever they lie.
struct Segment {
  const float* data;
  int64_t row_step, column_step;
  int columns;
};

// a · b, where a is the segments side by side and b is dense. Rows come in fours, and columns in whole vectors.
struct Product {
  const Segment* segments;
  int count;
  const float* b;
  int rows, columns;
  int ahead = 0;  // if not 0, the rows of a this far on are fetched meanwhile
};

// Ways to finish a product: each takes a vector of results and its place.
template <int Lanes>
struct Into {
  float* c;
  int64_t columns;
  DAVSR_INLINE void operator()(int row, int column, const Vec<Lanes>& v) const { put<Lanes>(c + row * columns + column, v); }
};

template <int Lanes>
struct Onto {
  float* c;
  int64_t columns;
  DAVSR_INLINE void operator()(int row, int column, const Vec<Lanes>& v) const { add<Lanes>(c + row * columns + column, v); }
};

template <int Lanes, int Rows, int Vectors, class Finish>
DAVSR_INLINE void multiply_block(const Product& p, int row, int column, const Finish& finish) {
  const float* b = p.b + column;
  const int64_t columns = p.columns;
  Vec<Lanes> sums[Rows][Vectors] = {};
  for (const Segment* s = p.segments; s < p.segments + p.count; ++s) {
    const int64_t row_step = s->row_step, column_step = s->column_step;
    const float* a = s->data + row * row_step;
    if (p.ahead && !column) prefetch(a + p.ahead * row_step, Rows * std::min<int>(row_step, 2 * s->columns));
    for (int k = s->columns; k; --k, a += column_step, b += columns) {
      Vec<Lanes> weights[Vectors];
      DAVSR_UNROLL
      for (int j = 0; j < Vectors; ++j) weights[j] = get<Lanes>(b + j * Lanes);
      DAVSR_UNROLL
      for (int i = 0; i < Rows; ++i) {
        const float value = a[i * row_step];
        DAVSR_UNROLL
        for (int j = 0; j < Vectors; ++j) sums[i][j] += value * weights[j];
      }
    }
  }
  DAVSR_UNROLL
  for (int i = 0; i < Rows * Vectors; ++i) finish(row + i / Vectors, column + i % Vectors * Lanes, sums[i / Vectors][i % Vectors]);
}

// Blocks of twelve sums where they fit: that fills the registers of AVX2, and hides the latency of its additions.
template <int Lanes, class Finish>
DAVSR_INLINE void multiply(const Product p, const Finish finish) {
  const int in_sixes = p.rows / 12 * 12;
  for (int column = 0; column < p.columns;) {
    const int left = (p.columns - column) / Lanes, vectors = left == 3 ? 3 : std::min(left, 2);
    int row = 0;
    if (vectors == 3) {
      for (; row < p.rows; row += 4) multiply_block<Lanes, 4, 3>(p, row, column, finish);
    } else if (vectors == 2) {
      for (; row < in_sixes; row += 6) multiply_block<Lanes, 6, 2>(p, row, column, finish);
      for (; row < p.rows; row += 4) multiply_block<Lanes, 4, 2>(p, row, column, finish);
    } else {
      for (; row + 8 <= p.rows; row += 8) multiply_block<Lanes, 8, 1>(p, row, column, finish);
      for (; row < p.rows; row += 4) multiply_block<Lanes, 4, 1>(p, row, column, finish);
    }
    column += vectors * Lanes;
  }
}

}  // namespace davsr
