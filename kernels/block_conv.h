// A whole convolution for CUDA in one launch: the joining of its parts, the bias, the residual and the activation.
//
// A block makes 32 columns of the product for 8x16 pixels, a warp for each row. It goes through the input channels
// a chunk at a time, with that chunk of the pixels and of the weights in shared memory. Sums are in fp32. Half
// precision is multiplied on tensor cores.
#pragma once

#include "block.h"

#ifdef __CUDACC__
#include <cuda_bf16.h>
#include <mma.h>
#endif

#include <type_traits>

namespace davsr {

constexpr int kSide = 16;  // of the matrices that tensor cores take
constexpr int kTileColumns = 2 * kSide, kPacketBytes = 16, kChunkBytes = 2 * kPacketBytes;
constexpr int kSumPitch = kTileColumns + 8;  // so that rows start in different banks

// out = leaky(convolution of the parts' channels, side by side + bias + base).
template <class T>
struct TiledConv {
  static constexpr Type kType = std::is_same_v<T, float> ? Type::f32 : std::is_same_v<T, c10::Half> ? Type::f16 : Type::bf16;
  static constexpr int kPacket = kPacketBytes / sizeof(T), kChunk = 2 * kPacket;  // in channels
  static constexpr int kPanel = sizeof(T) == 2 ? kSide : kTileColumns, kTap = kChunk * kTileColumns;

  View parts[kMaxSources], base, out;
  // [column tile][chunk][tap][panel][kChunk][kPanel], where each part's channels are padded to whole packets.
  const T* weight;
  const float* bias;
  int count, chunks, column_tiles, size, stride;
  int spread;  // 2 if each input pixel makes 2x2 output pixels, and else 1
  float slope;

  // Of the grid on which the product runs.
  DAVSR_HD int height() const { return pieces(out.h, spread); }
  DAVSR_HD int width() const { return pieces(out.w, spread); }
  // Of the input pixels that a block reads.
  DAVSR_HD int patch_height() const { return (kBlockWarps - 1) * stride + size; }
  DAVSR_HD int patch_width() const { return (kSide - 1) * stride + size; }
  DAVSR_HD int patch_bytes() const { return patch_height() * patch_width() * kChunkBytes; }
};

template <class T>
Geometry geometry(const TiledConv<T>& a) {
  const int inputs = a.patch_bytes() + a.size * a.size * a.kTap * sizeof(T), sums = kBlockWarps * kSide * kSumPitch * sizeof(float);
  return {a.out.n * pieces(a.height(), kBlockWarps) * pieces(a.width(), kSide) * a.column_tiles, inputs > sums ? inputs : sums};
}

// A warp's sums for its row of pixels, on tensor cores.
#ifdef __CUDACC__
template <class T>
constexpr bool kOnTensorCores = std::is_same_v<T, c10::Half> || (sizeof(T) == 2 && __CUDA_ARCH__ >= 800);

template <class T>
struct WarpSums {
  using Element = std::conditional_t<std::is_same_v<T, c10::Half>, __half, __nv_bfloat16>;
  template <class Use>
  using Matrix = nvcuda::wmma::fragment<Use, kSide, kSide, kSide, Element, nvcuda::wmma::row_major>;
  nvcuda::wmma::fragment<nvcuda::wmma::accumulator, kSide, kSide, kSide, float> panels[2];

  DAVSR_BLOCK WarpSums() { nvcuda::wmma::fill_fragment(panels[0], 0.f), nvcuda::wmma::fill_fragment(panels[1], 0.f); }

  DAVSR_BLOCK void add(const T* pixels, int pitch, const T* weights) {
    Matrix<nvcuda::wmma::matrix_a> a;
    Matrix<nvcuda::wmma::matrix_b> b;
    nvcuda::wmma::load_matrix_sync(a, reinterpret_cast<const Element*>(pixels), pitch);
    DAVSR_BLOCK_UNROLL
    for (int panel = 0; panel < 2; ++panel) {
      nvcuda::wmma::load_matrix_sync(b, reinterpret_cast<const Element*>(weights + panel * kSide * kSide), kSide);
      nvcuda::wmma::mma_sync(panels[panel], a, b, panels[panel]);
    }
  }

  DAVSR_BLOCK void store(float* to) const {
    DAVSR_BLOCK_UNROLL
    for (int panel = 0; panel < 2; ++panel) {
      nvcuda::wmma::store_matrix_sync(to + panel * kSide, panels[panel], kSumPitch, nvcuda::wmma::mem_row_major);
    }
  }
};
#else
template <class T>
constexpr bool kOnTensorCores = sizeof(T) == 2;

template <class T>
struct WarpSums {
  static constexpr int kRowAlignment = 32;  // bytes: what wmma asks of each row of a matrix
  float sums[kSide][kTileColumns] = {};

  void add(const T* pixels, int pitch, const T* weights) {
    for (const T* row : {pixels, pixels + pitch, weights}) require_alignment(row, kRowAlignment);
    float b[kSide][kTileColumns];
    for (int i = 0; i < kSide * kTileColumns; ++i) b[i / kSide % kSide][i / (kSide * kSide) * kSide + i % kSide] = weights[i];
    for (int x = 0; x < kSide; ++x) {
      for (int k = 0; k < kSide; ++k) {
        const float value = pixels[x * pitch + k];
        for (int column = 0; column < kTileColumns; ++column) sums[x][column] += value * b[k][column];
      }
    }
  }

  void store(float* to) const {
    for (const float* row : {to, to + kSumPitch}) require_alignment(row, kRowAlignment);
    for (int i = 0; i < kSide * kTileColumns; ++i) to[i / kTileColumns * kSumPitch + i % kTileColumns] = sums[i / kTileColumns][i % kTileColumns];
  }
};
#endif

// Without them, a thread has four columns of every fourth pixel of the row.
template <class T>
struct ThreadSums {
  using Conv = TiledConv<T>;
  Packet<float, 4> sums[4] = {};

  DAVSR_BLOCK void add(int lane, const T* pixels, int pitch, const T* weights) {
    const int column = lane % 8 * 4;
    pixels += lane / 8 * pitch, weights += column / Conv::kPanel * Conv::kChunk * Conv::kPanel + column % Conv::kPanel;
    DAVSR_BLOCK_UNROLL
    for (int first = 0; first < Conv::kChunk; first += 4) {
      Packet<T, 4> a[4];
      DAVSR_BLOCK_UNROLL
      for (int x = 0; x < 4; ++x) a[x] = *reinterpret_cast<const Packet<T, 4>*>(pixels + 4 * x * pitch + first);
      DAVSR_BLOCK_UNROLL
      for (int k = 0; k < 4; ++k) {
        const Packet<T, 4> b = *reinterpret_cast<const Packet<T, 4>*>(weights + (first + k) * Conv::kPanel);
        DAVSR_BLOCK_UNROLL
        for (int i = 0; i < 16; ++i) sums[i / 4].values[i % 4] += float(a[i / 4].values[k]) * float(b.values[i % 4]);
      }
    }
  }

  DAVSR_BLOCK void store(int lane, float* to) const {
    DAVSR_BLOCK_UNROLL
    for (int x = 0; x < 4; ++x) packet_at<Packet<float, 4>>(to + (4 * x + lane / 8) * kSumPitch + lane % 8 * 4) = sums[x];
  }
};

// A thread's share of a chunk of the patch whose corner is (top, left). Outside the picture and its channels it is zero.
template <class T>
DAVSR_BLOCK void fetch_patch(const TiledConv<T>& a, int chunk, int n, int top, int left, int thread, T* patch) {
  constexpr int kPacket = TiledConv<T>::kPacket;
  using Channels = Packet<T, kPacket>;
  int part = 0, c = (2 * chunk + thread % 2) * kPacket;
  for (; part + 1 < a.count && c >= a.parts[part].c; ++part) c -= pieces(a.parts[part].c, kPacket) * kPacket;
  const View& v = a.parts[part];
  const bool whole = v.type == TiledConv<T>::kType && v.sc == 1 && c + kPacket <= v.c && (v.sn | v.sh | v.sw) % kPacket == 0 &&
                     reinterpret_cast<std::uintptr_t>(v.data) % kPacketBytes == 0;
  const int width = a.patch_width();
  for (int item = thread; item < 2 * a.patch_height() * width; item += kBlockThreads) {
    const int y = top + item / 2 / width, x = left + item / 2 % width;
    const bool inside = y >= 0 && y < v.h && x >= 0 && x < v.w;
    Channels channels;
    if (inside && whole) {
      channels = packet_at<Channels>(v.template at<T>(n, c, y, x));
    } else {
      DAVSR_BLOCK_UNROLL
      for (int k = 0; k < kPacket; ++k) channels.values[k] = inside && c + k < v.c ? T(load(v, n, c + k, y, x)) : T(0.f);
    }
    packet_at<Channels>(patch + item * kPacket) = channels;
  }
}

template <class T>
DAVSR_BLOCK void run_block(const TiledConv<T>& a, const Block& block) {
  constexpr int kChunk = TiledConv<T>::kChunk, kPacket = TiledConv<T>::kPacket, kTap = TiledConv<T>::kTap;
  constexpr int kSharing = kOnTensorCores<T> ? kWarpThreads : 1;  // threads that hold sums together
  const int across = pieces(a.width(), kSide), down = pieces(a.height(), kBlockWarps), taps = a.size * a.size;
  const int column_tile = block.index % a.column_tiles, tile = block.index / a.column_tiles;
  const int left = tile % across * kSide, top = tile / across % down * kBlockWarps, n = tile / across / down;
  T *patch = reinterpret_cast<T*>(block.shared), *weights = reinterpret_cast<T*>(block.shared + a.patch_bytes());
  Registers<std::conditional_t<kOnTensorCores<T>, WarpSums<T>, ThreadSums<T>>, kBlockThreads / kSharing> sums;

  for (int chunk = 0; chunk < a.chunks; ++chunk) {
    block.each([&](int thread) {
      fetch_patch(a, chunk, n, top * a.stride - (a.size - 1) / 2, left * a.stride - (a.size - 1) / 2, thread, patch);
      const T* from = a.weight + (column_tile * a.chunks + chunk) * taps * kTap;
      for (int i = thread * kPacket; i < taps * kTap; i += kBlockThreads * kPacket) {
        packet_at<Packet<T, kPacket>>(weights + i) = packet_at<Packet<T, kPacket>>(from + i);
      }
    });
    block.each<kSharing>([&](int member) {
      const int row = member * kSharing / kWarpThreads;
      if (top + row >= a.height()) return;
      for (int y = 0; y < a.size; ++y) {
        for (int x = 0; x < a.size; ++x) {
          const T *pixels = patch + ((row * a.stride + y) * a.patch_width() + x) * kChunk, *tap = weights + (y * a.size + x) * kTap;
          if constexpr (kOnTensorCores<T>) {
            sums[member].add(pixels, a.stride * kChunk, tap);
          } else {
            sums[member].add(member % kWarpThreads, pixels, a.stride * kChunk, tap);
          }
        }
      }
    });
  }

  // By way of shared memory, so that neighbouring threads write neighbouring channels.
  float* totals = reinterpret_cast<float*>(block.shared);
  block.each<kSharing>([&](int member) {
    float* row = totals + member * kSharing / kWarpThreads * kSide * kSumPitch;
    if constexpr (kOnTensorCores<T>) {
      sums[member].store(row);
    } else {
      sums[member].store(member % kWarpThreads, row);
    }
  });
  block.each([&](int thread) {
    const int row = thread / kWarpThreads, lane = thread % kWarpThreads, column = column_tile * kTileColumns + lane;
    const int cell = column / a.out.c, c = column % a.out.c, y = (top + row) * a.spread + cell / 2;
    if (cell >= a.spread * a.spread || y >= a.out.h) return;
    const float bias = a.bias[column];
    for (int i = 0, x = left * a.spread + cell % 2; i < kSide && x < a.out.w; ++i, x += a.spread) {
      const float sum = totals[(row * kSide + i) * kSumPitch + lane] + bias + (a.base.data ? load(a.base, n, c, y, x) : 0.f);
      store(a.out, n, c, y, x, sum < 0 ? sum * a.slope : sum);
    }
  });
}

}  // namespace davsr
