"""Spares the host the Python of steps that repeat: it records the calls that a step makes, and plays them again.

The rules of a recorded function:

- It is a pure function of its arguments, and of weights that do not change while the recorder lives.
- Arguments and results are tensors and hashable constants, in tuples, lists, dicts and dataclasses. Each set of
  constants and layouts has a tape of its own.
- It may write into an argument, or into a tensor that it has made with `empty` or from an argument.
- It takes values to the host only by `item`, and never by way of NumPy. If it does so, or writes elsewhere, it is
  simply run each time.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from inspect import ismethod
from typing import Any
from weakref import ref

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from .dispatch import runs_on_gpu
from .library import kernels
from .tape import Call, Layout, Place, Tape, is_step, kind_of, mapped

aten = torch.ops.aten
_EMPTY = {aten.empty, aten.empty_like, aten.empty_strided, aten.new_empty, aten.new_empty_strided}
_FILLED = {aten.new_zeros, aten.new_ones, aten.new_full, aten.zeros_like, aten.ones_like, aten.full_like}
# Recording takes as long as a few runs, so it waits for a third. It fails while a kernel has its first-use check.
_ATTEMPTS = (3, 6, 12, 24)
_KEPT = 128  # sets of constants and layouts
_MOST_CPU_BYTES = 64 << 20  # of arguments; beside the work on more, Python's time counts for nothing


def _flatten(item: Any, tensors: list[Tensor], key: list[Any]) -> None:
    for value in item:
        kind = "tensor" if type(value) is Tensor else kind_of(type(value))
        if kind == "tensor":
            tensors.append(value)
            key += value.shape, value.stride(), value.dtype
        elif kind == "constant":
            key.append(value)
        elif kind == "record":
            _flatten(vars(value).values(), tensors, key)
        elif kind == "dict":
            key += value
            _flatten(value.values(), tensors, key)
        else:
            key.append(len(value))
            _flatten(value, tensors, key)


@cache
def _written_arguments(op: Any) -> list[tuple[int, str]]:
    arguments = enumerate(op._schema.arguments)
    return [(place, a.name) for place, a in arguments if a.alias_info and a.alias_info.is_write]


def _tensors_in(*items: Any) -> list[Any]:
    tensors: list[Tensor] = []
    mapped(tensors.append, items)
    return tensors


class _Recording(TorchDispatchMode):
    """Marks each tensor that depends on the arguments with its slot. Any other is a constant, and is made only once."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self.calls: list[Call] = []
        self.blanks: dict[int, Layout] = {}
        self.constants: dict[int, Tensor] = {}
        self.failed, self._device, self._mark = False, device, object()
        self._roots: list[tuple[int, Layout]] = []  # for each slot, the offset and layout of its tensor

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # which saves seconds of importing it

    def add(self, x: Tensor) -> int:
        vars(x)["_recorded"] = self._mark, (slot := self._new_slot(x))
        return slot

    def argument(self, x: Tensor) -> Tensor:
        """Each gets a slot of its own, though two may be one tensor this time."""
        self.add(alias := x[...])
        return alias

    def slot(self, x: Tensor) -> int | None:
        mark, slot = vars(x).get("_recorded", (None, None))
        return slot if mark is self._mark else None

    def place(self, x: Tensor) -> Place:
        if (slot := self.slot(x)) is None:
            self.constants[slot := self._new_slot(x)] = x
        (start, whole), layout = self._roots[slot], Layout.of(x)
        offset = int(x.storage_offset()) - start
        return Place(slot, offset, layout, not offset and layout == whole)

    def _new_slot(self, x: Tensor) -> int:
        self._roots.append((int(x.storage_offset()), Layout.of(x)))
        return len(self._roots) - 1

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if not self.failed and func is not aten.detach_.default:  # which `torch.tensor` calls
            self._note(func, args, kwargs or {}, result)
        return result

    def _note(self, func: Any, args: Any, kwargs: dict[str, Any], result: Any) -> None:
        if func.overloadpacket in _EMPTY and result.device == self._device:
            self.blanks[self.add(result)] = Layout.of(result)
            return
        changed = [args[place] if place < len(args) else kwargs.get(name) for place, name in _written_arguments(func)]
        written = [self.slot(x) for x in _tensors_in(changed)]
        marked = [x for x in _tensors_in(args, kwargs) if self.slot(x) is not None]
        self.failed = None in written
        if self.failed or not marked or func.overloadpacket in _FILLED:
            return
        results = [] if written else _tensors_in(result)
        shared = [x for x in marked if any(y.untyped_storage() is x.untyped_storage() for y in results)]
        if shared:
            self.failed = any(y.dtype != shared[0].dtype or y.is_conj() or y.is_neg() for y in results)
            for view in results:
                vars(view)["_recorded"] = self._mark, self.slot(shared[0])
        elif not (written or results) or any(y.device != self._device for y in results):
            self.failed = True
        else:
            made, places = [self.add(y) for y in results], mapped(self.place, (args, kwargs))
            slots = {place.slot for place in _tensors_in(places)}.union(made)
            self.calls.append(
                Call(func, places[0], places[1], {slot for slot in written if slot is not None}, made, slots)
            )


def _is_worth_recording(tensors: list[Tensor]) -> bool:
    if not tensors or any(x.device != tensors[0].device for x in tensors):
        return False
    if tensors[0].is_cpu:
        return kernels().level is not None and sum(x.nbytes for x in tensors) <= _MOST_CPU_BYTES
    return runs_on_gpu(tensors[0])


class Recorder:
    """For one thread, and one device."""

    def __init__(self) -> None:
        self._tapes = OrderedDict[Hashable, Tape | int]()  # or how often a call has come without one

    def __call__[R](self, function: Callable[..., R], *arguments: Any) -> R:
        if not torch.is_inference_mode_enabled():
            return function(*arguments)
        tensors: list[Tensor] = []
        # A method's owner may own the recorder, and a cycle would keep its memory until the collector comes.
        described: list[Any] = [function.__func__, ref(function.__self__)] if ismethod(function) else [function]
        _flatten(arguments, tensors, described)
        known = self._tapes.setdefault(key := tuple(described), 0)
        if isinstance(known, Tape):
            return known.play(tensors)
        self._tapes[key] = known + 1
        if len(self._tapes) > _KEPT:
            self._tapes.popitem(last=False)
        if known + 1 not in _ATTEMPTS or not _is_worth_recording(tensors):
            return function(*arguments)

        recording = _Recording(tensors[0].device)
        aliases = mapped(recording.argument, arguments)
        with recording:
            result = function(*aliases)
        if not recording.failed and all(recording.slot(x) is not None for x in _tensors_in(result)):
            places = mapped(recording.place, result)
            if any(is_step(call.op) for call in recording.calls):
                self._tapes[key] = Tape(recording.calls, recording.blanks, recording.constants, tensors, places)
        return result
