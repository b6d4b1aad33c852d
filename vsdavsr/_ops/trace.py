"""Records a function of maps as scalar operations, and compiles them for kernels/program.h."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import torch

# In the order of `Op` in kernels/args.h.
OPS = (
    "load",
    "sample",
    "store",
    "constant",
    "offset",
    "scale",
    "add",
    "subtract",
    "multiply",
    "divide",
    "minimum",
    "maximum",
    "absolute",
    "root",
    "exponential",
    "squash",
    "scale_add",
)
_REGISTERS = 96
_TOGETHER = 4  # channels that the kernel moves at once


@dataclass(frozen=True, eq=False)
class Value:
    """One channel at one pixel."""

    op: str
    operands: tuple["Value", ...] = ()
    constant: float = 0.0
    source: tuple[int, int] = (0, 0)  # tensor and channel
    shift: tuple[int, int] = (0, 0)  # x and y


class Trace:
    """Stands in for a tensor [n, c, h, w]. It knows the part of torch's interface that maps use."""

    def __init__(self, values: Sequence[Value], interleaved: torch.dtype | None = None) -> None:
        self.values, self.interleaved = list(values), interleaved
        self.shape = (None, len(self.values), None, None)

    def _combine(self, op: str, other: "Trace | float", swapped: bool = False) -> "Trace":
        others = other.values if isinstance(other, Trace) else [Value("constant", constant=other)]
        count = max(len(self.values), len(others))
        pairs = zip(*(side * count if len(side) == 1 else side for side in (self.values, others)), strict=True)
        return Trace([Value(op, pair[::-1] if swapped else pair) for pair in pairs])

    def _each(self, op: str, constant: float = 0.0) -> "Trace":
        return Trace([Value(op, (value,), constant) for value in self.values])

    def __add__(self, other: "Trace | float") -> "Trace":
        return self._combine("add", other) if isinstance(other, Trace) else self._each("offset", other)

    def __mul__(self, other: "Trace | float") -> "Trace":
        return self._combine("multiply", other) if isinstance(other, Trace) else self._each("scale", other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Trace | float") -> "Trace":
        return self._combine("subtract", other) if isinstance(other, Trace) else self + -other

    def __rsub__(self, other: float) -> "Trace":
        return -self + other

    def __truediv__(self, other: "Trace | float") -> "Trace":
        return self._combine("divide", other) if isinstance(other, Trace) else self * (1 / other)

    def __rtruediv__(self, other: float) -> "Trace":
        return self._combine("divide", other, swapped=True)

    def __neg__(self) -> "Trace":
        return self * -1

    def abs(self) -> "Trace":
        return self._each("absolute")

    def squash(self) -> "Trace":
        return self._each("squash")

    def sqrt(self) -> "Trace":
        return self._each("root")

    def exp(self) -> "Trace":
        return self._each("exponential")

    def minimum(self, other: "Trace | float") -> "Trace":
        return self._combine("minimum", other)

    def maximum(self, other: "Trace | float") -> "Trace":
        return self._combine("maximum", other)

    def clamp(self, min: float, max: float) -> "Trace":
        """With the bound first, NaN passes through, as it does in torch."""
        return self._combine("maximum", min, swapped=True)._combine("minimum", max, swapped=True)

    def detach(self) -> "Trace":
        return self

    def narrow(self, dim: int, start: int, length: int) -> "Trace":
        assert dim == 1
        return Trace(self.values[start : start + length])

    def split(self, sizes: int | Sequence[int], dim: int) -> list["Trace"]:
        sizes = [sizes] * (len(self.values) // sizes) if isinstance(sizes, int) else sizes
        return [self.narrow(dim, start, size) for start, size in zip(accumulate(sizes, initial=0), sizes, strict=False)]

    @classmethod
    def __torch_function__(
        cls, function: Callable[..., Any], types: Any, args: tuple[Any, ...], kwargs: Any = None
    ) -> "Trace":
        if function is not torch.cat or args[1] != 1:
            raise TypeError(f"a fused function cannot call {function.__name__}")
        return cls([value for part in args[0] for value in part.values])

    def _sources(self) -> list[tuple[int, int]]:
        if any(value.op != "load" or any(value.shift) for value in self.values):
            raise TypeError("a fused function can look at other pixels only of its arguments")
        return [value.source for value in self.values]

    def shifted(self, x: int, y: int) -> "Trace":
        return Trace([Value("load", source=source, shift=(x, y)) for source in self._sources()])

    def sample(self, flow: "Trace") -> "Trace":
        return Trace([Value("sample", tuple(flow.values), source=source) for source in self._sources()])


def _family(value: Value) -> tuple[Any, ...]:
    return value.op, value.source[0], value.source[1] // _TOGETHER, value.shift, value.operands


def _siblings(outputs: Sequence[Trace]) -> dict[tuple[Any, ...], list[Value]]:
    """The loads and samples in use that differ only in their channel, in order."""
    seen, waiting = set[Value](), [value for output in outputs for value in output.values]
    families: dict[tuple[Any, ...], dict[int, Value]] = {}
    while waiting:
        if (value := waiting.pop()) not in seen:
            seen.add(value)
            waiting += value.operands
            if value.op == "sample" or (value.op == "load" and not any(value.shift)):
                families.setdefault(_family(value), {})[value.source[1]] = value
    return {family: [members[channel] for channel in sorted(members)] for family, members in families.items()}


def _simplify(value: Value) -> Value:
    """Saves a pass over a run of pixels, where one instruction can do the work of two."""
    if value.op == "scale" and value.operands[0].op == "scale":
        return _simplify(Value("scale", value.operands[0].operands, value.constant * value.operands[0].constant))
    if (value.op, value.constant) in (("scale", 1), ("offset", 0)):
        return _simplify(value.operands[0])
    if value.op == "add":
        for scaled, other in (value.operands, value.operands[::-1]):
            if scaled.op == "scale":
                return Value("scale_add", (scaled.operands[0], other), scaled.constant)
    return value


def compile_traces(outputs: Sequence[Trace], first_output: int) -> list[list[int]]:
    """Rows of `Instruction`. Work that is repeated is done once, and registers are reused.

    The kernel is quickest when the channels of a sample follow one another, and when loads and stores come in fours.
    """
    steps: dict[tuple[Any, ...], int] = {}
    visited: dict[Value, int] = {}
    siblings = _siblings(outputs)

    def emit(value: Value) -> int:
        plain = _simplify(value)
        step = (plain.op, tuple(map(visit, plain.operands)), plain.constant, plain.source, plain.shift)
        return steps.setdefault(step, len(steps))

    def visit(value: Value) -> int:
        if value not in visited:
            for member in siblings.get(_family(value), ()):
                emit(member)
            visited[value] = emit(value)
        return visited[value]

    for tensor, output in enumerate(outputs, first_output):
        for first in range(0, len(output.values), _TOGETHER):
            values = output.values[first : first + _TOGETHER]
            for value in values if output.interleaved else ():
                visit(value)
            for channel, value in enumerate(values, first):
                visit(Value("store", (value,), source=(tensor, channel)))

    last_use = {operand: index for step, index in steps.items() for operand in step[1]}
    free, register, code = list(range(_REGISTERS))[::-1], {}, []
    for (op, operands, constant, source, shift), index in steps.items():
        register[index] = free.pop()
        a, b = [register[operand] for operand in (operands * 2)[:2]] or shift
        code.append([OPS.index(op), register[index], a, b, *source, *struct.unpack("i", struct.pack("f", constant))])
        free += [register[done] for done in sorted({*operands, index}) if last_use.get(done, index) == index]
    return code
