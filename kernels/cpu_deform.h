// The vector kernels of deformable sampling, for planes (1 lane) and interleaved features (8 or 16).
#pragma once

#include "simd.h"

namespace davsr {

// Where one row samples for one group: the offset of the top left sample, and the steps from it.
struct Corners {
  explicit Corners(int width) : at(width), right(width), below(width), fx(width), fy(width), ones(width, 1.f) {}

  DAVSR_INLINE void locate(const Deform& a, int n, int group, int y) {
    fill(a.flows.at(n, 2 * group, y, 0), a.flows.at(n, 2 * group + 1, y, 0), y, a.source.h, a.source.w,
         a.source.sh, a.source.sw, at.data(), right.data(), below.data(), fx.data(), fy.data());
    mask = a.masks.data ? a.masks.at(n, group, y, 0) : ones.data();
    for (int c = 0; c < 2; ++c) prefetch(a.flows.at(n, 2 * group + c, y + 1, 0), a.flows.w);
    if (a.masks.data) prefetch(mask + a.masks.sh, a.masks.w);
  }

  std::vector<int> at, right, below;
  std::vector<float> fx, fy, ones;
  const float* mask = nullptr;

 private:
  DAVSR_INLINE static void fill(const float* dx, const float* dy, int y, int h, int w, int sh, int sw,
                                int* __restrict at, int* __restrict right, int* __restrict below,
                                float* __restrict fx, float* __restrict fy) {
    for (int x = 0; x < w; ++x) {
      const float u = limit(x + dx[x], 0.f, w - 1.f), v = limit(y + dy[x], 0.f, h - 1.f);
      const int left = int(u), top = int(v);
      at[x] = top * sh + left * sw, fx[x] = u - left, fy[x] = v - top;
      right[x] = left + 1 < w ? sw : 0, below[x] = top + 1 < h ? sh : 0;
    }
  }
};

template <int Lanes, class T>
DAVSR_INLINE void deform_rows(const Deform& a, int64_t begin, int64_t end) {
  const int width = a.out.w, groups = a.flows.c / 2, size = a.out.c / groups;
  const int64_t step = a.out.sw, pitch = a.out.sh;
  Corners k(width);
  const int *at = k.at.data(), *right = k.right.data(), *below = k.below.data();
  const float *fx = k.fx.data(), *fy = k.fy.data();
  for (int64_t row = begin; row < end; ++row) {
    const int n = row / a.out.h, y = row % a.out.h;
    for (int c = 0; c < a.out.c; c += Lanes) {
      if (c % size == 0) k.locate(a, n, c / size, y);
      const T* from = a.source.at<T>(n, c, 0, 0);
      const float* mask = k.mask;
      T* to = a.out.at<T>(n, c, y, 0);
      for (int x = 0; x < width; ++x) {
        const T *p = from + at[x], *q = p + below[x];
        __builtin_prefetch(q + pitch), __builtin_prefetch(to + x * step + pitch);
        const Vec<Lanes> upper = get<Lanes>(p) + (get<Lanes>(p + right[x]) - get<Lanes>(p)) * fx[x];
        const Vec<Lanes> lower = get<Lanes>(q) + (get<Lanes>(q + right[x]) - get<Lanes>(q)) * fx[x];
        put<Lanes>(to + x * step, mask[x] * (upper + (lower - upper) * fy[x]));
      }
    }
  }
}

// The source's gradient is float, in the source's layout. The range is of batch items.
template <int Lanes, class T>
DAVSR_INLINE void deform_items(const DeformBackward& grad, int64_t begin, int64_t end) {
  const Deform& a = grad.forward;
  const int width = a.out.w, groups = a.flows.c / 2, size = a.out.c / groups;
  Corners k(width);
  for (int n = begin; n < end; ++n) {
    for (int y = 0; y < a.out.h; ++y) {
      for (int c = 0; c < a.out.c; c += Lanes) {
        const int group = c / size;
        if (c % size == 0) k.locate(a, n, group, y);
        const T *from = a.source.at<T>(n, c, 0, 0), *gradient = a.out.at<T>(n, c, y, 0);
        float *into = grad.source.at(n, c, 0, 0), *dmask = grad.masks.at(n, group, y, 0);
        float *dx = grad.flows.at(n, 2 * group, y, 0), *dy = grad.flows.at(n, 2 * group + 1, y, 0);
        const float *flow_x = a.flows.at(n, 2 * group, y, 0), *flow_y = a.flows.at(n, 2 * group + 1, y, 0);
        for (int x = 0; x < width; ++x) {
          const int p = k.at[x], q = p + k.below[x], right = k.right[x];
          const float fx = k.fx[x], fy = k.fy[x], mask = k.mask[x];
          const Vec<Lanes> g = get<Lanes>(gradient + x * a.out.sw);
          const Vec<Lanes> rise = get<Lanes>(from + p + right) - get<Lanes>(from + p);
          const Vec<Lanes> lower_rise = get<Lanes>(from + q + right) - get<Lanes>(from + q);
          const Vec<Lanes> upper = get<Lanes>(from + p) + rise * fx, lower = get<Lanes>(from + q) + lower_rise * fx;
          dmask[x] += total<Lanes>(g * (upper + (lower - upper) * fy));
          if (x + flow_x[x] > 0) dx[x] += mask * total<Lanes>(g * (rise + (lower_rise - rise) * fy));
          if (y + flow_y[x] > 0) dy[x] += mask * total<Lanes>(g * (lower - upper));
          add<Lanes>(into + p, g * (mask * (1 - fx) * (1 - fy))), add<Lanes>(into + p + right, g * (mask * fx * (1 - fy)));
          add<Lanes>(into + q, g * (mask * (1 - fx) * fy)), add<Lanes>(into + q + right, g * (mask * fx * fy));
        }
      }
    }
  }
}

inline bool in_groups_of(int channels, const Deform& a) {
  return a.source.sc == 1 && a.out.sc == 1 && a.out.c / (a.flows.c / 2) % channels == 0;
}

template <int Lanes>
DAVSR_INLINE void rows(const Deform& a, int64_t begin, int64_t end) {
  if (Lanes == 16 && in_groups_of(16, a)) {
    a.out.type == Type::bf16 ? deform_rows<Lanes, Bf16>(a, begin, end) : deform_rows<Lanes, float>(a, begin, end);
  } else if (a.out.type == Type::bf16) {
    in_groups_of(8, a) ? deform_rows<8, Bf16>(a, begin, end) : deform_rows<1, Bf16>(a, begin, end);
  } else {
    in_groups_of(8, a) ? deform_rows<8, float>(a, begin, end) : deform_rows<1, float>(a, begin, end);
  }
}

template <int Lanes>
DAVSR_INLINE void rows(const DeformBackward& a, int64_t begin, int64_t end) {
  if (a.forward.out.type == Type::bf16) {
    in_groups_of(8, a.forward) ? deform_items<8, Bf16>(a, begin, end) : deform_items<1, Bf16>(a, begin, end);
  } else {
    in_groups_of(8, a.forward) ? deform_items<8, float>(a, begin, end) : deform_items<1, float>(a, begin, end);
  }
}

}  // namespace davsr
