// 3x3 convolution by Winograd's F(4x4, 3x3) (Lavin and Gray, 2016), which takes a quarter of the multiplications.
// A few tiles at a time go through transform, product and inverse, so that nothing in between leaves the cache.
#pragma once

#include "conv_direct.h"

namespace davsr {

constexpr int kPoints = 36;
constexpr int kTiles = 12, kTilesBackward = 36;  // at a time

// Bᵀ d, for the points 0, 1, -1, 2, -2 and infinity. vsdavsr/_ops/convolution.py has the matching G.
template <class V>
DAVSR_INLINE void input_transform(const V (&d)[6], V (&t)[6]) {
  const V a = d[4] - 4.f * d[2], b = d[3] - 4.f * d[1], c = d[4] - d[2], e = d[3] - d[1];
  t[0] = 4.f * d[0] + (a - d[2]), t[1] = a + b, t[2] = a - b;
  t[3] = c + 2.f * e, t[4] = c - 2.f * e, t[5] = (d[5] - d[3]) - 4.f * e;
}

// Aᵀ m.
template <class V>
DAVSR_INLINE void output_transform(const V (&m)[6], V (&t)[4]) {
  const V a = m[1] + m[2], b = m[1] - m[2], c = m[3] + m[4], d = m[3] - m[4];
  t[0] = m[0] + a + c, t[1] = b + 2.f * d, t[2] = a + 4.f * c, t[3] = b + 8.f * d + m[5];
}

// A g: the adjoint of that.
template <class V>
DAVSR_INLINE void gradient_transform(const V (&g)[4], V (&t)[6]) {
  const V a = g[0] + g[2], b = g[1] + g[3], c = g[0] + 4.f * g[2], d = g[1] + 4.f * g[3];
  t[0] = g[0], t[1] = a + b, t[2] = a - b, t[3] = c + 2.f * d, t[4] = c - 2.f * d, t[5] = g[3];
}

struct Unchanged {
  template <class V>
  DAVSR_INLINE V operator()(const V& v) const { return v; }
};

// Transforms a square of `From` pixels a side down and then across, and hands each result to `use(y, x, value)`.
template <int Lanes, int From, int To, class Transform, class Use, class Prepare = Unchanged>
DAVSR_INLINE void transform_square(const float* from, int64_t down, int64_t across, Transform transform, Use use, Prepare prepare = {}) {
  Vec<Lanes> half[To][From];
  DAVSR_UNROLL
  for (int x = 0; x < From; ++x) {
    Vec<Lanes> column[From], result[To];
    DAVSR_UNROLL
    for (int y = 0; y < From; ++y) column[y] = prepare(get<Lanes>(from + y * down + x * across));
    transform(column, result);
    DAVSR_UNROLL
    for (int y = 0; y < To; ++y) half[y][x] = result[y];
  }
  DAVSR_UNROLL
  for (int y = 0; y < To; ++y) {
    Vec<Lanes> result[To];
    transform(half[y], result);
    DAVSR_UNROLL
    for (int x = 0; x < To; ++x) use(y, x, result[x]);
  }
}

// One matrix [tiles][channels] for each point. They lie an odd number of cache lines apart, so as to share no set.
struct Spectra {
  static int64_t pitch_for(int tiles, int channels) { return round_up(tiles * channels, 2 * Scratch::kLine) + Scratch::kLine; }
  float* at(int point, int tile = 0) { return data + point * pitch + tile * channels; }

  float* data;
  int64_t pitch;
  int channels;
};

inline int64_t tile_count(const View& v) { return int64_t(v.n) * ((v.h + 3) / 4) * ((v.w + 3) / 4); }

inline Place tile_corner(const View& v, int64_t tile) {
  Place at(tile, (v.h + 3) / 4, (v.w + 3) / 4);
  at.y *= 4, at.x *= 4;
  return at;
}

// The spectrum of the square of `Side` pixels around a tile. `spare` is room for a square that crosses the border.
template <int Lanes, int Side, class Transform, class Prepare = Unchanged>
DAVSR_INLINE void analyse(const View& v, Place at, Transform transform, float* spare, Spectra& spectra, int tile, Prepare prepare = {}) {
  const int top = at.y - (Side - 4) / 2, left = at.x - (Side - 4) / 2, channels = spectra.channels;
  const float* from = spare;
  int64_t down = Side * channels, across = channels;
  if (top >= 0 && left >= 0 && top + Side <= v.h && left + Side <= v.w && v.c == channels) {
    from = v.at(at.n, 0, top, left), down = v.sh, across = v.sw;
  } else {
    for (int y = 0; y < Side; ++y) gather<Lanes>(v, at.n, top + y, left, 1, Side, spare + y * down, channels);
  }
  const int64_t pitch = spectra.pitch;
  for (int c = 0; c < channels; c += Lanes) {
    float* to = spectra.at(0, tile) + c;
    transform_square<Lanes, Side, 6>(from + c, down, across, transform,
                                     [&](int y, int x, const Vec<Lanes>& value) { put<Lanes>(to + (6 * y + x) * pitch, value); }, prepare);
  }
}

template <int Lanes>
DAVSR_INLINE void synthesise(const Conv& a, Place at, float* spare, Spectra& spectra, int tile) {
  using V = Vec<Lanes>;
  const auto transform = [](const V(&m)[6], V(&t)[4]) { output_transform(m, t); };
  const int columns = a.columns, height = std::min(4, a.out.h - at.y), width = std::min(4, a.out.w - at.x);
  const int64_t pitch = spectra.pitch, down = a.out.sh, across = a.out.sw, base_down = a.base.sh, base_across = a.base.sw;
  const float *base = a.base.data ? a.base.at(at.n, 0, at.y, at.x) : nullptr, slope = a.slope;
  float* to = a.out.at(at.n, 0, at.y, at.x);
  if (height == 4 && width == 4 && a.out.c == columns) {
    for (int c = 0; c < columns; c += Lanes) {
      const V bias = get<Lanes>(a.bias + c);
      transform_square<Lanes, 6, 4>(spectra.at(0, tile) + c, 6 * pitch, pitch, transform, [&](int y, int x, const V& value) {
        const V sum = base ? value + bias + get<Lanes>(base + y * base_down + x * base_across + c) : value + bias;
        put<Lanes>(to + y * down + x * across + c, leaky<Lanes>(sum, slope));
      });
    }
    return;
  }
  for (int c = 0; c < columns; c += Lanes) {
    transform_square<Lanes, 6, 4>(spectra.at(0, tile) + c, 6 * pitch, pitch, transform,
                                  [&](int y, int x, const V& value) { put<Lanes>(spare + (4 * y + x) * columns + c, value); });
  }
  for (int y = 0; y < height; ++y) {
    for (int x = 0; x < width; ++x) {
      const float *sum = spare + (4 * y + x) * columns, *under = base ? base + y * base_down + x * base_across : nullptr;
      const int c = finish_channels<Lanes>(0, a.out.c, sum, a.bias, under, slope, to + y * down + x * across);
      finish_channels<1>(c, a.out.c, sum, a.bias, under, slope, to + y * down + x * across);
    }
  }
}

// A 36th of the rows from `top` on that a block of tiles covers. Spread over the products, memory traffic costs no time.
DAVSR_INLINE void prefetch_share(const View& v, Place at, int top, int point) {
  constexpr int kPieces = kPoints / 4;
  const int length = (4 * kTiles * v.sw + kPieces - 1) / kPieces;
  const float* from = v.at(at.n, 0, at.y + top + point / kPieces, at.x) + point % kPieces * length;
  for (int i = 0; i < length; i += Scratch::kLine) __builtin_prefetch(from + i, 0, 2);
}

template <int Lanes>
DAVSR_INLINE void winograd(const Conv& a, int64_t begin, int64_t end) {
  using V = Vec<Lanes>;
  const int widest = std::max(a.inputs, a.columns), most = std::min<int64_t>(kTiles, tile_count(a.out));
  const int64_t pitch = Spectra::pitch_for(round_up(most, 4), widest);
  Scratch store((kPoints + 1) * pitch), spare(kPoints * widest);
  // Each product overwrites the inputs of the one before, which are still in the first-level cache.
  Spectra inputs{store.data() + pitch, pitch, a.inputs}, outputs{store.data(), pitch, a.columns};
  for (int64_t block = begin; block < end; ++block) {
    const int64_t first = block * kTiles;
    const int count = std::min<int64_t>(kTiles, tile_count(a.out) - first);
    for (int tile = 0; tile < count; ++tile) {
      const auto transform = [](const V(&d)[6], V(&t)[6]) { input_transform(d, t); };
      const Place at = tile_corner(a.out, first + tile);
      if (a.input_slope == 1) {
        analyse<Lanes, 6>(a.parts[0], at, transform, spare.data(), inputs, tile);
      } else {
        analyse<Lanes, 6>(a.parts[0], at, transform, spare.data(), inputs, tile,
                          [slope = a.input_slope](const V& v) DAVSR_LAMBDA { return leaky<Lanes>(v, slope); });
      }
    }
    const Place here = tile_corner(a.out, first), next = tile_corner(a.out, first + kTiles);
    for (int point = 0; point < kPoints; ++point) {
      if (count == kTiles) {
        prefetch_share(a.parts[0], next, 1, point), prefetch_share(a.out, here, 0, point);
        if (a.base.data) prefetch_share(a.base, here, 0, point);
      }
      const float* weight = a.weight + int64_t(point) * a.inputs * a.columns;
      const Segment tiles{inputs.at(point), a.inputs, 1, a.inputs};
      multiply<Lanes>({&tiles, 1, weight, round_up(count, 4), a.columns}, Into<Lanes>{outputs.at(point), a.columns});
    }
    for (int tile = 0; tile < count; ++tile) synthesise<Lanes>(a, tile_corner(a.out, first + tile), spare.data(), outputs, tile);
  }
}

template <int Lanes>
DAVSR_INLINE void winograd_backward(const Conv& a, int64_t begin, int64_t end, float* sums) {
  using V = Vec<Lanes>;
  const int64_t pitch = Spectra::pitch_for(kTilesBackward, std::max(a.inputs, a.columns));
  Scratch store(2 * kPoints * pitch);
  Spectra inputs{store.data(), pitch, a.inputs}, gradients{store.data() + kPoints * pitch, pitch, a.columns};
  Scratch spare(kPoints * a.inputs), spare_gradient(16 * a.columns);
  const int64_t size = int64_t(a.inputs) * a.columns;
  for (int64_t block = begin; block < end; ++block) {
    const int64_t first = block * kTilesBackward;
    const int count = std::min<int64_t>(kTilesBackward, tile_count(a.out) - first);
    for (int tile = 0; tile < count; ++tile) {
      const Place at = tile_corner(a.out, first + tile);
      analyse<Lanes, 6>(a.parts[0], at, [](const V(&d)[6], V(&t)[6]) { input_transform(d, t); }, spare.data(), inputs, tile);
      analyse<Lanes, 4>(a.out, at, [](const V(&g)[4], V(&t)[6]) { gradient_transform(g, t); }, spare_gradient.data(), gradients, tile);
      // At the point (1, 1) the transform is a plain sum, which is the gradient of the bias.
      for (int c = 0; c < a.columns; c += Lanes) add<Lanes>(sums + kPoints * size + c, get<Lanes>(gradients.at(7, tile) + c));
    }
    for (int point = 0; point < kPoints; ++point) {
      const Segment turned{inputs.at(point), 1, a.inputs, count};
      multiply<Lanes>({&turned, 1, gradients.at(point), a.inputs, a.columns}, Onto<Lanes>{sums + point * size, a.columns});
    }
  }
}

}  // namespace davsr
