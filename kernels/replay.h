// The two ways to call an op: from torch, and from a tape, which vsdavsr/_ops/tape.py writes.
//
// A tape is 64-bit words. Each step is the first 8 letters of its op, its length in words, whether its launch may wait
// for the next step's, and then its arguments but for `target`. A list starts with its length. A tensor is the index of
// a buffer (-1 for None), an offset in bytes, a type, the number of dimensions, 4 sizes and 4 strides.
#pragma once

#include <bit>
#include <tuple>

#include "tensors.h"

namespace davsr {

struct Reader {
  const int64_t* word;
  const Arrays& buffers;
  Queue* queue;

  void read(int64_t& value) { value = *word++; }
  void read(bool& value) { value = *word++; }
  void read(double& value) { value = std::bit_cast<double>(*word++); }
  void read(Array& value);
  void read(Maybe& value) { *word < 0 ? void(++word) : read(value.emplace()); }
  template <class T>
  void read(std::vector<T>& values) {
    values.resize(*word++);
    for (T& value : values) read(value);
  }
};

using Step = void (*)(Reader& reader, int64_t target);
void add_step(const char* name, Step step);

// How torch hands over each type of argument.
template <class T>
struct Given {
  using type = T;
  static T convert(T value) { return value; }
};
template <>
struct Given<Array> {
  using type = torch::stable::Tensor;
  static Array convert(const type& t) { return Array::of(t); }
};
template <>
struct Given<Maybe> {
  using type = std::optional<torch::stable::Tensor>;
  static Maybe convert(const type& t) { return t ? Maybe(Array::of(*t)) : std::nullopt; }
};
template <>
struct Given<Arrays> {
  using type = std::vector<torch::stable::Tensor>;
  static Arrays convert(const type& tensors) {
    Arrays arrays(tensors.size());
    std::transform(tensors.begin(), tensors.end(), arrays.begin(), Array::of);
    return arrays;
  }
};

template <auto Op, class = decltype(Op)>
struct Calls;

template <auto Op, class... Arguments>
struct Calls<Op, void (*)(Arguments...)> {
  static void from_torch(typename Given<Arguments>::type... values) { Op(Given<Arguments>::convert(values)...); }

  static void from_tape(Reader& reader, int64_t target) {
    constexpr std::size_t kLast = sizeof...(Arguments) - 1;
    std::tuple<Arguments...> values;
    [&]<std::size_t... I>(std::index_sequence<I...>) { (reader.read(std::get<I>(values)), ...); }(std::make_index_sequence<kLast>());
    std::get<kLast>(values) = target;
    std::apply(Op, std::move(values));
  }
};

template <auto Op>
void implement(torch::stable::detail::StableLibrary& library, const char* name) {
  library.impl(name, TORCH_BOX(&Calls<Op>::from_torch));
}

// For an op that tapes may have too.
template <auto Op>
void implement_step(torch::stable::detail::StableLibrary& library, const char* name) {
  implement<Op>(library, name);
  add_step(name, Calls<Op>::from_tape);
}

}  // namespace davsr
