// The arguments of the CPU's convolutions. Features are channels-last; a pixel's channels may be part of a wider one's.
#pragma once

#include "args.h"

namespace davsr {

// out = leaky(convolution of the parts' channels, side by side + bias + base).
struct Conv {
  View parts[kMaxSources], base, out;
  int count;
  // Direct: [size * size * inputs][columns]. Winograd: [36][inputs][columns].
  const float *weight, *bias;
  int inputs, columns;  // columns: the outputs, or four times as many with `spread`, padded to whole vectors
  int size, stride;
  bool spread;  // each input pixel makes 2x2 output pixels
  float slope;  // below zero; 1 is no activation
  float input_slope = 1;  // the same for the inputs; Winograd only

  bool winograd() const { return size == 3 && stride == 1; }
  // Of the grid on which the matrix product runs.
  int height() const { return spread ? parts[0].h : out.h; }
  int width() const { return spread ? parts[0].w : out.w; }
};

// The gradients of the weights, in their packed form, and in one more row those of the bias. `forward.out` holds
// the gradient of the output. Each share of the pixels has a sum of its own, so that threads need no locks.
struct ConvBackward {
  Conv forward;
  float* sums;
  int64_t sum_size;
  int shares;
};

constexpr int round_up(int value, int step) { return (value + step - 1) / step * step; }

}  // namespace davsr
