// The arguments of each kernel, free of torch so that host and device code can share them.
#pragma once

#include <cstdint>

#ifdef __CUDACC__
#define DAVSR_HD __host__ __device__ inline
#else
#define DAVSR_HD inline
#endif

namespace davsr {

using std::int64_t;

constexpr int kMaxSources = 8;

enum class Type { f32, f16, bf16, u8, u16 };

// A strided [n, c, h, w] tensor. `data` is null for an optional argument that was left out.
struct View {
  void* data = nullptr;
  Type type = Type::f32;
  int n = 0, c = 0, h = 0, w = 0;
  int64_t sn = 0, sc = 0, sh = 0, sw = 0;

  DAVSR_HD int64_t index(int in, int ic, int y, int x) const {
    return in * sn + ic * sc + y * sh + x * sw;
  }
  template <class T = float>
  DAVSR_HD T* at(int in, int ic, int y, int x) const {
    return static_cast<T*>(data) + index(in, ic, y, x);
  }
  DAVSR_HD int64_t count() const { return int64_t(n) * c * h * w; }
  // Four floats a pixel, side by side: what the vector kernels call a picture.
  DAVSR_HD bool interleaved() const { return type == Type::f32 && c == 4 && sc == 1 && sw == 4; }
};

// A banded matrix: row i holds `taps` weights, from column start[i] on.
struct Band {
  const int32_t* start;
  const float* weight;
  int taps;
};

// out = base + gain * (rows ⊗ columns) source: degrade, its residual, and the adjoint.
struct Resample {
  View source, base, out;
  Band rows, columns;
  float gain;
};

// out = offset + Σ weight[j] * source[j](stride * (pixel + scale * flow[j])), sampled bicubically.
// Flows, weights and offset are `scale` times smaller than out. Sources without a flow stay put.
// With a `cell` of 2, each 2x2 pixels share one flow, and so one patch and one filter.
struct Blend {
  View sources[kMaxSources];
  View flows, weights, offset, out;
  int scale, stride, cell;
};

// Here `forward.out` holds the gradient of the output.
struct BlendBackward {
  Blend forward;
  View sources[kMaxSources];
  View flows, weights, offset;
};

// out = mask[g] * source(pixel + flow[g]), sampled bilinearly, for each group g of channels.
struct Deform {
  View source, flows, masks, out;
};

struct DeformBackward {
  Deform forward;
  View source, flows, masks;
};

// cells = gain * (RGB of each scale x scale cell of picture - centre).
struct Pack {
  View picture, gain, centre, cells;
  int scale;
};

// picture = base + gain * cells: the adjoint of Pack.
struct Unpack {
  View cells, gain, base, picture;
  int scale;
};

// out = clamp(weights · pixel + zero), rounded if out holds integers: one plane of an output frame.
// Bands with any taps resize it on the way.
struct Project {
  View picture, out;
  Band rows, columns;
  float weights[4], zero, low, high;
};

constexpr int kMatchBlock = 16, kMatchRadius = 24, kMatchShifts = 2 * kMatchRadius + 1;

// out = Σ weight * (there(pixel + shift) - here)² over a block, for each whole shift, plus a little for its length.
// `places` [n, 1, blocks, 4] has x and y of each block's corner, and of the middle of its search.
// `out` [n, 1, blocks * kMatchShifts, kMatchShifts] has their costs, one below the other.
struct Match {
  View here, there, weight, places, out;
};

enum class Op : std::int32_t {
  load, sample, store, constant, offset, scale, add, subtract, multiply, divide, minimum, maximum, absolute, root, exponential,
  squash, scale_add
};

// `to`, `a` and `b` are registers; for a load, `a` and `b` are how far to look across and down.
struct Instruction {
  Op op;
  std::int32_t to, a, b, tensor, channel;
  float constant;
};

constexpr int kRegisters = 96, kMaxTensors = 20;

// Runs `code` at each pixel of `out`, which gives the size alone.
struct Program {
  View tensors[kMaxTensors], out;
  const Instruction* code;
  int length;
};

}  // namespace davsr
