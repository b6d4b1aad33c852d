"""The calls of one step, ready to play again. recorder.py records them, and kernels/replay.h has their format.

A run of our own kernels is one call from Python, and what lives only within it lies in one block of memory. Torch's
operations are called in between. For CUDA, kernels that do not depend on one another share a launch.
"""

import struct
from array import array
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import batched, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import native, pool
from .library import kernels

_DTYPES = (torch.float32, torch.float16, torch.bfloat16, torch.uint8, torch.uint16, torch.int32)
_DIMENSIONS = 4
_ALIGNMENT = 256  # bytes
# The jobs that a launch has room for, as in kernels/cuda_kernels.h. A solve is three launches, one after another.
_JOBS, _FEWER_JOBS = 4, {"program": 3, "fft_solve": 1}

Slots = dict[int, Tensor]


class Layout(NamedTuple):
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: torch.dtype

    @classmethod
    def of(cls, x: Tensor) -> "Layout":
        return cls(x.shape, x.stride(), x.dtype)

    @property
    def size(self) -> int:
        """In bytes, up to the next aligned address."""
        last = sum((size - 1) * stride for size, stride in zip(self.shape, self.strides, strict=True))
        return -(-(last + 1) * self.dtype.itemsize // _ALIGNMENT) * _ALIGNMENT


@dataclass(slots=True)
class Place:
    """A tensor, as a view of the one in a slot."""

    slot: int
    offset: int  # in elements
    layout: Layout
    is_whole: bool

    def tensor(self, slots: Slots) -> Tensor:
        x = slots[self.slot]
        return x.as_strided(self.layout.shape, self.layout.strides, x.storage_offset() + self.offset)


def _kind_of(cls: type) -> str:
    """How a value of this type is taken apart. Asking each value would take longer than most kernels do."""
    if issubclass(cls, Tensor | Place):
        return "tensor"
    if issubclass(cls, list | tuple):
        return "named" if hasattr(cls, "_fields") else "sequence"
    return "dict" if issubclass(cls, dict) else "record" if hasattr(cls, "__dataclass_fields__") else "constant"


kind_of: Callable[[type], str] = cache(_kind_of)


def mapped(function: Callable[[Any], Any], item: Any) -> Any:
    """The same records, with `function` applied to each tensor or place in them."""
    kind = kind_of(cls := type(item))
    if kind == "tensor":
        return function(item)
    if kind == "constant":
        return item
    if kind == "sequence":
        return cls([mapped(function, part) for part in item])
    if kind == "named":
        return cls(*[mapped(function, part) for part in item])
    if kind == "dict":
        return {name: mapped(function, value) for name, value in item.items()}
    copy = object.__new__(cls)
    vars(copy).update(mapped(function, vars(item)))
    return copy


def _slots_in(item: Any) -> set[int]:
    slots = set[int]()
    mapped(lambda place: slots.add(place.slot), item)
    return slots


@cache
def is_step(op: Any) -> bool:
    """Whether the op is a kernel of ours, which a tape can call without torch."""
    return op.namespace == "vsdavsr" and op._schema.arguments[-1].name == "target"


@cache
def _takes_floats(op: Any) -> list[bool]:
    return ["float" in str(argument.type) for argument in op._schema.arguments[:-1]]


@dataclass(eq=False)
class Call:
    op: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    writes: set[int]  # slots
    results: list[int]  # the slots of the new tensors that it returns
    slots: set[int]  # all that it touches
    time: int = 0  # calls with the same time do not depend on one another
    waits: bool = False  # for the next call, whose launch it shares

    @cached_property
    def kernel(self) -> tuple[Any, ...]:
        """What calls must have in common to share a launch."""
        name = self.op.overloadpacket.__name__
        return name, str(self.args[1].layout.dtype) if name == "conv_tiles" else name == "project" and not self.args[4]


def _in_launches(calls: list[Call], arguments: int) -> list[Call]:
    """Each call as early as what it depends on allows, beside others of its kernel."""
    written, used, barrier = defaultdict[int, int](int), defaultdict[int, int](int), 0
    for call in calls:
        call.time = 1 + max(barrier, *(used[s] if s in call.writes else written[s] for s in call.slots))
        if any(slot < arguments for slot in call.writes):  # arguments may overlap
            call.time = barrier = 1 + max([barrier, *used.values()])
        for slot in call.slots:
            used[slot] = max(used[slot], call.time)
        written.update(dict.fromkeys((*call.writes, *call.results), call.time))

    def rank(call: Call) -> tuple[Any, ...]:
        return call.time, is_step(call.op), call.kernel if is_step(call.op) else ("",)

    calls = sorted(calls, key=rank)
    for (_, _, (name, *_)), alike in groupby(calls, rank):
        for *others, _ in batched(alike, _FEWER_JOBS.get(name, _JOBS)):
            for call in others:
                call.waits = True
    return calls


def _lay_out(sizes: dict[int, int], calls: Sequence[Call]) -> tuple[dict[int, int], int]:
    """Offsets for slots of these sizes, the largest first, so that no two overlap while in use; and the size of all."""
    first, last = ({slot: call.time for call in order for slot in call.slots} for order in (calls[::-1], calls))
    placed: list[tuple[int, int]] = []
    for slot in sorted(sizes, key=lambda slot: -sizes[slot]):
        start = 0
        for offset, other in placed:
            if first[other] <= last[slot] and first[slot] <= last[other]:
                if start + sizes[slot] <= offset:
                    break
                start = max(start, offset + sizes[other])
        insort(placed, (start, slot))
    return {slot: offset for offset, slot in placed}, max((offset + sizes[slot] for offset, slot in placed), default=0)


def _encode(calls: Sequence[Call], buffers: list[int], offsets: dict[int, int]) -> Tensor:
    """The block that `offsets` are in is the buffer after the last."""

    tape, index = array("q"), {slot: number for number, slot in enumerate(buffers)}

    def write(value: Any, is_float: bool) -> None:
        if isinstance(value, Place):
            (shape, strides, dtype), unused = value.layout, (0,) * (_DIMENSIONS - len(value.layout.shape))
            start = index.get(value.slot, len(buffers)), offsets.get(value.slot, 0) + value.offset * dtype.itemsize
            tape.extend((*start, _DTYPES.index(dtype), len(shape), *shape, *unused, *strides, *unused))
        elif isinstance(value, list | tuple):
            tape.append(len(value))
            for item in value:
                write(item, is_float)
        elif is_float:
            tape.frombytes(struct.pack("d", value))
        else:
            tape.append(-1 if value is None else value)

    for call in calls:
        start = len(tape)
        tape.extend((int.from_bytes(call.kernel[0].encode()[:8], "little"), 0, call.waits))
        for value, is_float in zip(call.args, _takes_floats(call.op), strict=False):
            write(value, is_float)
        tape[start + 1] = len(tape) - start
    return torch.frombuffer(tape, dtype=torch.int64)


def _builder(item: Any) -> Callable[[Slots], Any]:
    """A function that gives the item with tensors in its places. It is quicker than `mapped`."""
    if isinstance(item, Place):
        return itemgetter(item.slot) if item.is_whole else item.tensor
    kind, cls = kind_of(type(item)), type(item)
    if not _slots_in(item) and kind not in ("dict", "record"):
        return lambda _: item
    if kind in ("sequence", "named"):
        parts, make = [_builder(part) for part in item], cls._make if kind == "named" else cls
        return lambda slots: make([part(slots) for part in parts])
    named = [(name, _builder(value)) for name, value in (item if kind == "dict" else vars(item)).items()]
    if kind == "dict":
        return lambda slots: {name: part(slots) for name, part in named}

    def record(slots: Slots) -> Any:
        vars(copy := object.__new__(cls)).update({name: part(slots) for name, part in named})
        return copy

    return record


def _operation(call: Call) -> Callable[[Slots, Tensor, Any], None]:
    op, args, kwargs, results = call.op, _builder(call.args), _builder(call.kwargs), call.results

    def run(slots: Slots, like: Tensor, target: Any) -> None:
        made = op(*args(slots), **kwargs(slots))
        if len(results) > 1 or isinstance(made, list):
            slots.update(zip(results, made, strict=True))
        elif results:
            slots[results[0]] = made

    return run


def _kernels(calls: list[Call], buffers: list[int], sizes: dict[int, int]) -> Callable[[Slots, Tensor, Any], None]:
    offsets, size = _lay_out(sizes, calls)
    tape, replay = _encode(calls, buffers, offsets), torch.ops.vsdavsr.replay.default

    def run(slots: Slots, like: Tensor, target: Any) -> None:
        block = [pool.strided(like, (size,), (1,), torch.uint8)] if sizes else []
        replay(tape, [*map(slots.__getitem__, buffers), *block], target)

    return run


class _Stretch(NamedTuple):
    """One of torch's operations, or a run of our kernels."""

    made: list[tuple[int, Layout]]  # before it starts
    run: Callable[[Slots, Tensor, Any], None]
    dropped: list[int]  # once it has ended


class Tape:
    def __init__(
        self,
        calls: list[Call],
        blanks: dict[int, Layout],
        constants: dict[int, Tensor],
        arguments: list[Tensor],
        result: Any,
    ) -> None:
        """The arguments have the first slots. `blanks` are the tensors that calls write into; `result` has places."""
        self._constants, self._result, self._stretches = constants, _builder(result), list[_Stretch]()
        if arguments[0].is_cuda or kernels().name == "portable":
            calls = _in_launches(calls, len(arguments))
        else:  # the order in which they were made suits the CPU's caches
            for time, call in enumerate(calls):
                call.time = time
        runs: list[list[Call]] = []
        for ours, alike in groupby(calls, lambda call: is_step(call.op)):
            runs += map(list, batched(alike, len(calls) if ours else 1))
        last = {slot: index for index, run in enumerate(runs) for call in run for slot in call.slots}
        last |= dict.fromkeys(_slots_in(result), len(runs))
        unmade = dict(blanks)
        for index, run in enumerate(runs):
            slots, ours = set[int]().union(*(call.slots for call in run)), is_step(run[0].op)
            new = {slot: unmade.pop(slot) for slot in slots if slot in unmade}
            within = {slot: new.pop(slot).size for slot in list(new) if ours and last[slot] == index}
            buffers = sorted(slots - within.keys())
            action = _kernels(run, buffers, within) if ours else _operation(run[0])
            dropped = [slot for slot in buffers if last[slot] == index and slot not in constants]
            self._stretches.append(_Stretch(list(new.items()), action, dropped))

    def play(self, arguments: list[Tensor]) -> Any:
        slots, like = self._constants.copy(), arguments[0]
        slots.update(enumerate(arguments))
        target = native.target(like)
        for made, run, dropped in self._stretches:
            for slot, layout in made:
                slots[slot] = pool.strided(like, *layout)
            run(slots, like, target)
            for slot in dropped:
                del slots[slot]
        return self._result(slots)
