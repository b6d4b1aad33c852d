// Convolutions that are one matrix product: 1x1, those that halve the size, and those that double it.
#pragma once

#include "conv.h"
#include "conv_matrix.h"

namespace davsr {

constexpr int kDirectPixels = 48;  // at a time: their inputs and outputs stay in the first-level cache

struct Place {
  int n, y, x;

  Place(int64_t index, int height, int width) : n(index / width / height), y(index / width % height), x(index % width) {}
};

template <int Lanes, class T>
DAVSR_INLINE void copy_pixels(const T* from, int64_t step, int channels, int count, float* to, int to_step) {
  for (int x = 0; x < count; ++x, from += step, to += to_step) {
    int c = 0;
    for (; c + Lanes <= channels; c += Lanes) put<Lanes>(to + c, get<Lanes>(from + c));
    for (; c + 4 <= channels; c += 4) put<4>(to + c, get<4>(from + c));
    for (; c < channels; ++c) to[c] = get<1>(from + c)[0];
    __builtin_prefetch(from + kDirectPixels * step);
  }
}

// `count` pixels of a row, `stride` apart, as rows of a matrix. Outside the picture they are zero.
template <int Lanes>
DAVSR_INLINE void gather(const View& v, int n, int y, int x, int stride, int count, float* to, int to_step) {
  const int begin = x < 0, end = y < 0 || y >= v.h ? begin : std::clamp((v.w - x + stride - 1) / stride, begin, count);
  for (int i = 0; i < begin; ++i) std::fill_n(to + i * to_step, v.c, 0.f);
  for (int i = end; i < count; ++i) std::fill_n(to + i * to_step, v.c, 0.f);
  if (begin == end) return;
  x += begin * stride, to += begin * to_step;
  v.type == Type::bf16 ? copy_pixels<Lanes>(v.at<Bf16>(n, 0, y, x), stride * v.sw, v.c, end - begin, to, to_step)
                       : copy_pixels<Lanes>(v.at(n, 0, y, x), stride * v.sw, v.c, end - begin, to, to_step);
}

// Calls `use(place, count, done)` for each piece of a row among the pixels from `first` to `last`.
template <class Use>
DAVSR_INLINE void for_runs(const Conv& a, int64_t first, int64_t last, Use use) {
  for (int64_t pixel = first; pixel < last;) {
    const Place at(pixel, a.height(), a.width());
    const int count = std::min<int64_t>(last - pixel, a.width() - at.x);
    use(at, count, int(pixel - first));
    pixel += count;
  }
}

// Calls `use(part, y, x)` with the first pixel of each tap of each part, in the order of the weights.
template <class Use>
DAVSR_INLINE void for_taps(const Conv& a, Place at, Use use) {
  const int top = at.y * a.stride - (a.size - 1) / 2, left = at.x * a.stride - (a.size - 1) / 2;
  for (int y = top; y < top + a.size; ++y) {
    for (int x = left; x < left + a.size; ++x) {
      for (int j = 0; j < a.count; ++j) use(a.parts[j], y, x);
    }
  }
}

template <int Lanes>
DAVSR_INLINE void gather_inputs(const Conv& a, Place at, int count, float* matrix, int depth) {
  for_taps(a, at, [&](const View& v, int y, int x) DAVSR_LAMBDA { gather<Lanes>(v, at.n, y, x, a.stride, count, matrix, depth), matrix += v.c; });
}

// A run's inputs where they lie, or no segments if they must be gathered.
DAVSR_INLINE int inputs_in_place(const Conv& a, Place at, int count, Segment* segments) {
  int found = 0;
  bool fit = count % 4 == 0;
  for_taps(a, at, [&](const View& v, int y, int x) DAVSR_LAMBDA {
    fit = fit && v.type == Type::f32 && y >= 0 && y < v.h && x >= 0 && x + (count - 1) * a.stride < v.w;
    if (fit) segments[found++] = {v.at(at.n, 0, y, x), a.stride * v.sw, 1, v.c};
  });
  return fit ? found : 0;
}

template <int Lanes>
DAVSR_INLINE Vec<Lanes> leaky(const Vec<Lanes>& v, float slope) {
  const Vec<Lanes> scaled = v * slope;
  return v > scaled ? v : scaled;
}

template <int Lanes>
DAVSR_INLINE int finish_channels(int c, int channels, const float* sum, const float* bias, const float* base, float slope, float* to) {
  for (; c + Lanes <= channels; c += Lanes) {
    const Vec<Lanes> v = get<Lanes>(sum + c) + get<Lanes>(bias + c);
    put<Lanes>(to + c, leaky<Lanes>(base ? v + get<Lanes>(base + c) : v, slope));
  }
  return c;
}

// Finishes a product straight into a run of whole output pixels, whose channels come in whole vectors.
template <int Lanes>
struct IntoPixels {
  struct Column {
    int64_t out, base;  // from a run's first pixel
  };
  const Column* columns;
  float* to;
  const float *base, *bias;
  int64_t step, base_step;
  float slope;

  DAVSR_INLINE void operator()(int row, int column, const Vec<Lanes>& sum) const {
    const Column place = columns[unsigned(column) / Lanes];
    Vec<Lanes> v = sum + get<Lanes>(bias + column);
    if (base) {
      v += get<Lanes>(base + row * base_step + place.base);
      __builtin_prefetch(base + (row + kDirectPixels) * base_step + place.base);
    }
    put<Lanes>(to + row * step + place.out, leaky<Lanes>(v, slope));
    __builtin_prefetch(to + (row + kDirectPixels) * step + place.out);
  }
};

template <int Lanes>
DAVSR_INLINE void finish_run(const Conv& a, Place at, int count, const float* sums) {
  const int side = a.spread ? 2 : 1, channels = a.out.c, columns = a.columns;
  const int64_t step = side * a.out.sw, base_step = side * a.base.sw;
  const float slope = a.slope;
  for (int cell = 0; cell < side * side; ++cell) {
    const int y = at.y * side + cell / 2, x = at.x * side + cell % 2;
    if (y >= a.out.h) continue;
    const float *sum = sums + cell * channels, *bias = a.bias + cell * channels;
    const float* base = a.base.data ? a.base.at(at.n, 0, y, x) : nullptr;
    float* to = a.out.at(at.n, 0, y, x);
    for (int i = std::min(count, (a.out.w - x + side - 1) / side); i > 0; --i, sum += columns, to += step) {
      int c = finish_channels<Lanes>(0, channels, sum, bias, base, slope, to);
      if (c < channels) c = finish_channels<4>(c, channels, sum, bias, base, slope, to);
      if (c < channels) finish_channels<1>(c, channels, sum, bias, base, slope, to);
      __builtin_prefetch(to + kDirectPixels * step);
      if (base) base += base_step;
    }
  }
}

template <int Lanes>
DAVSR_INLINE void direct(const Conv& a, int64_t begin, int64_t end) {
  const int depth = a.size * a.size * a.inputs, side = a.spread ? 2 : 1;
  const int64_t pixels = int64_t(a.out.n) * a.height() * a.width();
  Scratch inputs(kDirectPixels * depth), sums(kDirectPixels * a.columns);
  Segment segments[9 * kMaxSources];
  std::vector<typename IntoPixels<Lanes>::Column> columns;
  for (int column = 0; a.out.c % Lanes == 0 && a.columns == side * side * a.out.c && column < a.columns; column += Lanes) {
    const int cell = column / a.out.c, c = column % a.out.c;
    columns.push_back({a.out.index(0, c, cell / 2, cell % 2), a.base.index(0, c, cell / 2, cell % 2)});
  }
  for (int64_t block = begin; block < end; ++block) {
    const int64_t first = block * kDirectPixels;
    for_runs(a, first, std::min(first + kDirectPixels, pixels), [&](Place at, int count, int) DAVSR_LAMBDA {
      Product p{segments, inputs_in_place(a, at, count, segments), a.weight, round_up(count, 4), a.columns, kDirectPixels};
      if (!p.count) {
        gather_inputs<Lanes>(a, at, count, inputs.data(), depth);
        segments[0] = {inputs.data(), depth, 1, depth}, p.count = 1, p.ahead = 0;
      }
      const int y = at.y * side, x = at.x * side;
      if (columns.empty() || count % 4 || y + side > a.out.h || x + count * side > a.out.w) {
        multiply<Lanes>(p, Into<Lanes>{sums.data(), a.columns});
        return finish_run<Lanes>(a, at, count, sums.data());
      }
      const float* base = a.base.data ? a.base.at(at.n, 0, y, x) : nullptr;
      multiply<Lanes>(p, IntoPixels<Lanes>{columns.data(), a.out.at(at.n, 0, y, x), base, a.bias, side * a.out.sw, side * a.base.sw, a.slope});
    });
  }
}

template <int Lanes>
DAVSR_INLINE void direct_backward(const Conv& a, int64_t begin, int64_t end, float* sums) {
  const int depth = a.size * a.size * a.inputs, rows = round_up(depth, 4), side = a.spread ? 2 : 1;
  const int64_t pixels = int64_t(a.out.n) * a.height() * a.width();
  Scratch inputs(kDirectPixels * rows), gradients(kDirectPixels * a.columns);
  for (int64_t block = begin; block < end; ++block) {
    const int64_t first = block * kDirectPixels, last = std::min(first + kDirectPixels, pixels);
    for_runs(a, first, last, [&](Place at, int count, int done) DAVSR_LAMBDA {
      gather_inputs<Lanes>(a, at, count, inputs.data() + done * rows, rows);
      for (int cell = 0; cell < side * side; ++cell) {
        float* to = gradients.data() + done * a.columns + cell * a.out.c;
        gather<Lanes>(a.out, at.n, at.y * side + cell / 2, at.x * side + cell % 2, side, count, to, a.columns);
      }
    });
    const Segment turned{inputs.data(), 1, rows, int(last - first)};
    multiply<Lanes>({&turned, 1, gradients.data(), rows, a.columns}, Onto<Lanes>{sums, a.columns});
    for (int i = 0; i < last - first; ++i) {
      for (int c = 0; c < a.columns; c += Lanes) add<Lanes>(sums + rows * a.columns + c, get<Lanes>(gradients.data() + i * a.columns + c));
    }
  }
}

}  // namespace davsr
