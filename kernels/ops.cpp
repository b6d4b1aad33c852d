// Registers the kernels with torch.
// Every op writes into tensors that vsdavsr/_ops/native.py has allocated and laid out.
// Its last argument is the instruction set on the CPU, and the stream on CUDA: so nothing here
// links against a CUDA build of torch.
#include <algorithm>

#include "cpu.h"
#include "launch.h"
#include "replay.h"

namespace davsr {
namespace {

bool picture(const View& v) { return !v.data || v.interleaved(); }
bool planes(const View& v) { return !v.data || (v.type == Type::f32 && (v.sw == 1 || v.w == 1)); }
bool cells(const View& v) { return v.type != Type::f16 && v.sc == 1 && v.sw == v.c; }

// Whether the vector kernels know this layout.
bool suits(const Resample& a) { return picture(a.source) && picture(a.base) && picture(a.out); }
bool suits(const Pack& a) { return picture(a.picture) && planes(a.gain) && planes(a.centre) && cells(a.cells); }
bool suits(const Unpack& a) { return picture(a.picture) && picture(a.base) && planes(a.gain) && cells(a.cells); }
bool suits(const Project& a) { return picture(a.picture) && a.out.sw == 1 && a.out.type != Type::f16 && a.out.type != Type::bf16; }
bool suits(const Match& a) { return planes(a.out); }
bool suits(const Program& a) {
  return std::none_of(a.tensors, a.tensors + kMaxTensors, [](const View& v) { return v.type == Type::f16; });
}
bool suits(const Deform& a) {
  return a.out.type != Type::f16 && a.out.type == a.source.type && planes(a.flows) && planes(a.masks) &&
         a.source.h * a.source.sh < INT32_MAX;
}
bool suits(const Blend& a) {
  return std::all_of(a.sources, a.sources + kMaxSources, picture) && picture(a.out) && planes(a.flows) &&
         planes(a.weights) && planes(a.offset);
}

template <class Args>
void in_threads(const Args& args, int64_t target, int64_t count, int64_t grain) {
  const int usable = std::clamp<int>(target, kBaseline, best_level());
  parallel_for(0, count, grain, [&](int64_t begin, int64_t end) { run_rows(args, usable, begin, end); });
}

template <class Args>
void run(const Args& args, const Array& out, int64_t target, int rows) {
  if (on_driver(out, target) || target == kPortable || !suits(args)) return run_blocks(args, out, target);
  ask_for_huge_pages(output(args));
  in_threads<std::conditional_t<std::is_base_of_v<Project, Args>, Project, Args>>(args, target, int64_t(output(args).n) * rows, 4);
}

Band band(const Array& start, const Array& weight, int size) {
  STD_TORCH_CHECK(start.scalar_type() == ScalarType::Int && weight.scalar_type() == ScalarType::Float &&
                      weight.is_contiguous() && start.numel() == size && weight.size(0) == size,
                  "the band does not fit the output");
  return {static_cast<int32_t*>(start.data_ptr()), static_cast<float*>(weight.data_ptr()), int(weight.size(1))};
}

void resample(Array source, Array row_start, Array row_weight, Array column_start, Array column_weight,
              Maybe base, double gain, Array out, int64_t target) {
  const View o = view(out), s = view(source);
  const Resample args{shaped(s, o.n, o.c, s.h, s.w), shaped(view(base), o.n, o.c, o.h, o.w), o,
                      band(row_start, row_weight, o.h), band(column_start, column_weight, o.w), float(gain)};
  run(args, out, target, o.h);
}

Blend blend_args(const Arrays& sources, const Maybe& flows, const Array& weights, const Maybe& offset,
                 int64_t scale, int64_t stride, int64_t cell, const Array& out) {
  const View w = view(weights), f = view(flows), o = view(out);
  STD_TORCH_CHECK(w.c <= kMaxSources && (sources.size() == 1 || int(sources.size()) == w.c), "wrong number of sources");
  STD_TORCH_CHECK(scale >= 1 && scale <= 4 && f.c % 2 == 0 && f.c <= 2 * w.c, "wrong scale or number of flows");
  STD_TORCH_CHECK(cell == 1 || (cell == 2 && scale % 2 == 0 && stride == 1), "cells need an even scale");
  Blend a{{}, shaped(f, w.n, f.c, w.h, w.w), w, shaped(view(offset), w.n, o.c, w.h, w.w),
          shaped(o, w.n, o.c, w.h * scale, w.w * scale), int(scale), int(stride), int(cell)};
  for (int j = 0; j < w.c; ++j) {
    const int step = 2 * j < f.c ? stride : 1;
    a.sources[j] = shaped(view(sources[j % sources.size()]), o.n, o.c, o.h * step, o.w * step);
  }
  return a;
}

void blend(Arrays sources, Maybe flows, Array weights, Maybe offset, int64_t scale, int64_t stride, int64_t cell,
           Array out, int64_t target) {
  run(blend_args(sources, flows, weights, offset, scale, stride, cell, out), out, target, out.size(2) / cell);
}

void blend_backward(Array gradient, Arrays sources, Maybe flows, Array weights, int64_t scale, int64_t stride,
                    int64_t cell, Arrays d_sources, Maybe d_flows, Array d_weights, Maybe d_offset, int64_t target) {
  const Blend forward = blend_args(sources, flows, weights, std::nullopt, scale, stride, cell, gradient);
  const Blend d = blend_args(d_sources, d_flows, d_weights, d_offset, scale, stride, cell, gradient);
  STD_TORCH_CHECK(suits(forward) && suits(d), "blend_backward needs interleaved fp32 pictures");
  BlendBackward args{forward, {}, d.flows, d.weights, d.offset};
  std::copy_n(d.sources, kMaxSources, args.sources);
  in_threads(args, target, forward.out.n, 1);
}

Deform deform_args(const Array& source, const Array& flows, const Maybe& masks, const Array& out) {
  const View s = view(source), f = view(flows);
  STD_TORCH_CHECK(f.c > 0 && f.c % 2 == 0 && s.c % (f.c / 2) == 0, "the flows do not divide the channels");
  return {s, shaped(f, s.n, f.c, s.h, s.w), shaped(view(masks), s.n, f.c / 2, s.h, s.w), shaped(view(out), s.n, s.c, s.h, s.w)};
}

void deform(Array source, Array flows, Maybe masks, Array out, int64_t target) {
  run(deform_args(source, flows, masks, out), out, target, out.size(2));
}

void deform_backward(Array gradient, Array source, Array flows, Maybe masks, Array d_source, Array d_flows,
                     Array d_masks, int64_t target) {
  const Deform forward = deform_args(source, flows, masks, gradient), d = deform_args(d_source, d_flows, d_masks, d_source);
  STD_TORCH_CHECK(suits(forward) && suits(d) && d.source.type == Type::f32 && d.source.sh == forward.source.sh &&
                      d.source.sw == forward.source.sw,
                  "deform_backward needs a dense fp32 or bf16 source");
  in_threads(DeformBackward{forward, d.source, d.flows, d.masks}, target, forward.out.n, 1);
}

void pack(Array picture, Array gain, Maybe centre, int64_t scale, Array out, int64_t target) {
  const View g = view(gain);
  const Pack args{shaped(view(picture), g.n, 4, g.h * scale, g.w * scale), g, shaped(view(centre), g.n, 4, g.h, g.w),
                  shaped(view(out), g.n, 3 * scale * scale, g.h, g.w), int(scale)};
  run(args, out, target, g.h);
}

void unpack(Array cells, Array gain, Maybe base, int64_t scale, Array out, int64_t target) {
  const View g = view(gain), o = shaped(view(out), g.n, 4, g.h * scale, g.w * scale);
  const Unpack args{shaped(view(cells), g.n, 3 * scale * scale, g.h, g.w), g, shaped(view(base), o.n, 4, o.h, o.w), o, int(scale)};
  run(args, out, target, g.h);
}

void project(Array picture, std::vector<double> terms, double low, double high, Arrays bands, Array out, int64_t target) {
  const View o = view(out, true), p = view(picture);
  STD_TORCH_CHECK(terms.size() == 5 && o.c == 1, "expected four weights, a zero level and one plane");
  const bool resized = bands.size() == 4;
  Project args{shaped(p, o.n, 4, resized ? p.h : o.h, resized ? p.w : o.w), o, {}, {}, {}, float(terms[4]), float(low), float(high)};
  if (resized) args.rows = band(bands[0], bands[1], o.h), args.columns = band(bands[2], bands[3], o.w);
  std::copy_n(terms.begin(), 4, args.weights);
  resized ? run(ProjectResized{args}, out, target, o.h) : run(args, out, target, o.h);
}

void match(Array here, Array there, Array weight, Array places, Array out, int64_t target) {
  const View first = view(here), p = view(places);
  const auto plane = [&](const Array& t) {
    STD_TORCH_CHECK(t.scalar_type() == ScalarType::Float, "expected fp32");
    return shaped(view(t), first.n, 1, first.h, first.w);
  };
  const Match args{plane(here), plane(there), plane(weight), shaped(p, first.n, 1, p.h, 4),
                   shaped(view(out), first.n, 1, p.h * kMatchShifts, kMatchShifts)};
  run(args, out, target, p.h);
}

void program(Array code, Arrays inputs, Arrays outputs, int64_t target) {
  STD_TORCH_CHECK(!outputs.empty() && inputs.size() + outputs.size() <= kMaxTensors, "wrong number of tensors");
  STD_TORCH_CHECK(code.scalar_type() == ScalarType::Int && code.is_contiguous() && code.size(1) * 4 == sizeof(Instruction), "not a program");
  Program args{{}, view(outputs[0]), static_cast<Instruction*>(code.data_ptr()), int(code.size(0))};
  args.out.c = 1;
  inputs.insert(inputs.end(), outputs.begin(), outputs.end());
  for (size_t i = 0; i < inputs.size(); ++i) {
    View v = view(inputs[i]);
    if (v.n == 1) v.n = args.out.n, v.sn = 0;
    if (v.h == 1 && v.w == 1) v.h = args.out.h, v.w = args.out.w, v.sh = v.sw = 0;
    args.tensors[i] = shaped(v, args.out.n, v.c, args.out.h, args.out.w);
  }
  run(args, outputs[0], target, args.out.h);
}

int64_t level() { return best_level(); }

void conv_tiles(Arrays parts, Array weight, Array bias, Maybe base, int64_t size, int64_t stride, bool spread, double slope,
                Array out, int64_t target) {
  STD_TORCH_CHECK(!parts.empty() && parts.size() <= kMaxSources, "wrong number of parts");
  STD_TORCH_CHECK(size >= 1 && size <= 3 && stride >= 1 && stride <= 2 && (!spread || size * stride == 1), "wrong geometry");
  const View o = view(out), first = view(parts[0]);
  const auto in_precision = [&]<class T>(TiledConv<T> a) {
    a.base = shaped(view(base), o.n, o.c, o.h, o.w), a.out = o;
    a.size = size, a.stride = stride, a.spread = spread ? 2 : 1, a.slope = slope;
    STD_TORCH_CHECK(a.height() == pieces(first.h, stride) && a.width() == pieces(first.w, stride), "the output does not fit the input");
    int packets = 0;
    for (const Array& part : parts) {
      const View v = view(part);
      a.parts[a.count++] = shaped(v, o.n, v.c, first.h, first.w), packets += pieces(v.c, a.kPacket);
    }
    a.chunks = pieces(packets, 2), a.column_tiles = pieces(o.c * a.spread * a.spread, kTileColumns);
    a.weight = static_cast<const T*>(weight.data_ptr()), a.bias = floats(bias, a.column_tiles * kTileColumns);
    STD_TORCH_CHECK(weight.is_contiguous() && weight.numel() == a.column_tiles * a.chunks * size * size * a.kTap &&
                        reinterpret_cast<std::uintptr_t>(a.weight) % kPacketBytes == 0,
                    "the weights do not fit the convolution");
    run_blocks(a, out, target);
  };
  switch (type_of(weight, false)) {
    case Type::f16: return in_precision(TiledConv<c10::Half>{});
    case Type::bf16: return in_precision(TiledConv<c10::BFloat16>{});
    default: return in_precision(TiledConv<float>{});
  }
}

}  // namespace

STABLE_TORCH_LIBRARY(vsdavsr, m) {
  m.def("resample(Tensor source, Tensor row_start, Tensor row_weight, Tensor column_start, Tensor column_weight, "
        "Tensor? base, float gain, Tensor(a!) out, int target) -> ()");
  m.def("blend(Tensor[] sources, Tensor? flows, Tensor weights, Tensor? offset, int scale, int stride, int cell, "
        "Tensor(a!) out, int target) -> ()");
  m.def("blend_backward(Tensor gradient, Tensor[] sources, Tensor? flows, Tensor weights, int scale, int stride, int cell, "
        "Tensor(a!)[] d_sources, Tensor(b!)? d_flows, Tensor(c!) d_weights, Tensor(d!)? d_offset, int target) -> ()");
  m.def("deform(Tensor source, Tensor flows, Tensor? masks, Tensor(a!) out, int target) -> ()");
  m.def("deform_backward(Tensor gradient, Tensor source, Tensor flows, Tensor? masks, Tensor(a!) d_source, "
        "Tensor(b!) d_flows, Tensor(c!) d_masks, int target) -> ()");
  m.def("pack(Tensor picture, Tensor gain, Tensor? centre, int scale, Tensor(a!) out, int target) -> ()");
  m.def("unpack(Tensor cells, Tensor gain, Tensor? base, int scale, Tensor(a!) out, int target) -> ()");
  m.def("project(Tensor picture, float[] terms, float low, float high, Tensor[] bands, Tensor(a!) out, int target) -> ()");
  m.def("match(Tensor here, Tensor there, Tensor weight, Tensor places, Tensor(a!) out, int target) -> ()");
  m.def("program(Tensor code, Tensor[] inputs, Tensor(a!)[] outputs, int target) -> ()");
  m.def("conv_tiles(Tensor[] parts, Tensor weight, Tensor bias, Tensor? base, int size, int stride, bool spread, float slope, "
        "Tensor(a!) out, int target) -> ()");
  m.def("level() -> int");
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CompositeExplicitAutograd, m) { m.impl("level", TORCH_BOX(&level)); }

static void forward_ops(torch::stable::detail::StableLibrary& m) {
  implement_step<resample>(m, "resample");
  implement_step<blend>(m, "blend");
  implement_step<deform>(m, "deform");
  implement_step<pack>(m, "pack");
  implement_step<unpack>(m, "unpack");
  implement_step<project>(m, "project");
  implement_step<match>(m, "match");
  implement_step<program>(m, "program");
  implement_step<conv_tiles>(m, "conv_tiles");
}

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CUDA, m) { forward_ops(m); }

STABLE_TORCH_LIBRARY_IMPL(vsdavsr, CPU, m) {
  forward_ops(m);
  implement<blend_backward>(m, "blend_backward");
  implement<deform_backward>(m, "deform_backward");
}

}  // namespace davsr
