"""A simulated CUDA device. Its tensors hold real data, and it counts the work, the transfers and the waits.

It keeps CUDA's rules: devices do not mix, memory runs out, and a download that does not block arrives only with a wait.
Our kernels run at their `portable` level, which is the code of CUDA's threads. It shows nothing of speed or of cuDNN.
"""

import math
import sys
import threading
import weakref
from collections import Counter, deque
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from through_driver import STREAM
from vsdavsr._filter import worker
from vsdavsr._ops import dispatch, driver, library

aten = torch.ops.aten
GIB = 2**30
_CPU = torch.device("cpu")
_STALE = 0x55  # the bytes of a download that has not arrived
_MOVES = {aten.to, aten._to_copy}
_CONVOLUTIONS = {aten.conv2d, aten.convolution}
# These read values on the host, or give a result whose size depends on values.
_READS = {aten.item, aten._local_scalar_dense, aten.is_nonzero, aten.equal, aten.allclose, aten.nonzero}

# A CPU build of torch refuses even to index a tensor that claims to be on CUDA. .ci/run checks that it has the other.
needs_simulated_device = pytest.mark.skipif(
    not torch.backends.cuda.is_built() or torch.cuda.is_available(), reason="needs a CUDA build of torch, and no GPU"
)


class OnCard(Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held, device):
        with torch._C._InferenceMode(False):  # torch cannot make an inference tensor a view of a weight
            self = Tensor._make_wrapper_subclass(
                cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=device
            )
        self.held = held
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError(f"{func} ran on a thread that the simulated device does not watch")

    def untyped_storage(self):
        return self.held.untyped_storage()

    def tolist(self):
        return self.cpu().tolist()

    def __repr__(self):
        return f"OnCard({tuple(self.shape)}, {self.dtype})"


@dataclass
class Tally:
    # Calls that compute on the device, where each launch of a tape is one. Views, allocations and transfers are not.
    operations: int = 0
    kernels: Counter = field(default_factory=Counter)  # those of them that are ours, by the first 8 letters of the name
    uploads: list = field(default_factory=list)  # the bytes of each
    downloads: list = field(default_factory=list)
    waits: Counter = field(default_factory=Counter)  # by cause and place
    host_pixels: int = 0  # of the largest picture that torch worked on in host memory


def _mapped(function, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(function, item) for item in value])
    return function(value) if isinstance(value, Tensor) else value


def _held(x):
    return x.held if isinstance(x, OnCard) else x


def _caller():
    frame = sys._getframe()
    while frame.f_back and not frame.f_globals.get("__name__", "").startswith("vsdavsr."):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_code.co_name}"


@cache
def _writes(func):
    return any(argument.alias_info and argument.alias_info.is_write for argument in func._schema.arguments)


def _launches(tape):
    words, at = tape.tolist(), 0
    while at < len(words):
        name, length, waits = words[at : at + 3]
        at += length
        if not waits:
            yield name.to_bytes(8, "little").rstrip(b"\0").decode()


class Card:
    def __init__(self):
        self.used, self._blocks, self._pinned = 0, set(), {}
        self._downloads, self._queued, self._lock = deque(), 0, threading.RLock()
        self.reset()

    def reset(self):
        self.tally, self.peak, self.name, self.capability = Tally(), self.used, "Simulated RTX", (8, 6)
        # `total` is the memory that it reports. With a lower `limit`, another program takes the rest unannounced.
        self.total, self.limit = 8 * GIB, math.inf
        # Like Windows' drivers, it may go on in system memory. `share` is torch's own limit, which holds even then.
        self.spills, self.share = False, None
        self.reserved = self.used  # what torch keeps for reuse counts too
        self.largest_pinned = 0  # bytes
        # What our kernels are given in the stream's place: a level of the CPU's, or STREAM for a fake driver.
        self.target = library.LEVELS.index("portable")
        self.has_kernels = True
        self.fault = None  # is called with each operation on the device, its arguments and its result

    def counted(self):
        """The tally since the last call."""
        tally, self.tally = self.tally, Tally()
        return tally

    def wait(self, cause, until=math.inf):
        with self._lock, torch._C._DisableTorchDispatch(), torch.inference_mode():
            self.tally.waits[f"{cause} in {_caller()}"] += 1
            while self._downloads and self._downloads[0][0] <= until:
                _, target, values = self._downloads.popleft()
                target.copy_(values)

    def stream(self, device=None):
        def record_event():
            until = self._queued
            return SimpleNamespace(synchronize=lambda: self.wait("event", until))

        return SimpleNamespace(cuda_stream=STREAM, record_event=record_event, synchronize=lambda: self.wait("stream"))

    def _placed(self, held, device):
        storage = held.untyped_storage()
        if (block := storage._cdata) not in self._blocks:
            room = min(math.inf if self.spills else self.total, self.limit, self.total * (self.share or math.inf))
            if self.used + (size := storage.nbytes()) > room:
                raise torch.OutOfMemoryError(f"CUDA out of memory. Tried to allocate {size} bytes")
            with self._lock:
                self._blocks.add(block)
                self.used += size
                self.peak, self.reserved = max(self.peak, self.used), max(self.reserved, self.used)
            weakref.finalize(storage, self._free, block, size)
        return OnCard(held, torch.device("cuda", device.index or 0))

    def _free(self, block, size):
        with self._lock:
            self._blocks.remove(block)
            self.used -= size

    def _pin(self, x):
        storage = x.untyped_storage()
        self.largest_pinned = max(self.largest_pinned, storage.nbytes())
        self._pinned[storage._cdata] = range(storage.data_ptr(), storage.data_ptr() + storage.nbytes())
        weakref.finalize(storage, self._pinned.pop, storage._cdata)
        return x

    def _is_pinned(self, x):
        return any(x.data_ptr() in addresses for addresses in list(self._pinned.values()))

    def _copy(self, target, source, non_blocking=False):
        host, down = (source, False) if isinstance(target, OnCard) else (target, True)
        if isinstance(host, OnCard):
            self.tally.operations += 1
        else:
            (self.tally.downloads if down else self.tally.uploads).append(host.nbytes)
            dense = host.is_contiguous() or host.is_contiguous(memory_format=torch.channels_last)
            # Otherwise torch goes through a pageable buffer.
            if not (non_blocking and dense and self._is_pinned(host) and source.dtype == target.dtype):
                self.wait("download" if down else "upload")
            elif down:
                target.as_strided([target.numel()], [1]).view(torch.uint8).fill_(_STALE)
                with self._lock:
                    self._queued += 1
                    self._downloads.append((self._queued, target, source.held.clone()))
                return target
        _held(target).copy_(_held(source))
        return target

    def _move(self, func, args, kwargs):
        """`to`, in any of its forms. None if it stays where it is."""
        given = dict(zip((argument.name for argument in func._schema.arguments), args, strict=False)) | kwargs
        source, other = args[0], given.get("other", args[0])
        device = given.get("device") or other.device
        if device.type == source.device.type:
            return None
        layout, non_blocking = given.get("memory_format") or torch.preserve_format, given.get("non_blocking", False)
        target = torch.empty_like(_held(source), dtype=given.get("dtype") or other.dtype, memory_format=layout)
        if device.type == "cuda":
            target = self._placed(target, device)
        elif non_blocking:
            self._pin(target)
        return self._copy(target, source, non_blocking)

    def run(self, func, args, kwargs):
        op, tensors = func.overloadpacket, []
        _mapped(tensors.append, (args, list(kwargs.values())))
        devices = {x.device for x in tensors if isinstance(x, OnCard)}
        wanted = next((x for x in (*args, kwargs.get("device")) if isinstance(x, torch.device)), None)
        if op in (aten.pin_memory, aten._pin_memory):
            return self._pin(torch.empty_strided(args[0].shape, args[0].stride(), dtype=args[0].dtype).copy_(args[0]))
        if op is aten.is_pinned:
            return self._is_pinned(args[0])
        if kwargs.get("pin_memory"):
            return self._pin(func(*args, **kwargs | {"pin_memory": False}))
        if not devices and (wanted is None or wanted.type != "cuda"):
            sizes = [x.shape[2] * x.shape[3] for x in tensors if x.dim() == 4]
            self.tally.host_pixels = max([self.tally.host_pixels, *sizes])
            return func(*args, **kwargs)
        if op is aten.copy_:
            return self._copy(*args, **kwargs)
        if op in _MOVES and (moved := self._move(func, args, kwargs)) is not None:
            return moved
        if op is torch.ops.vsdavsr.replay:
            tensors.pop(0)  # the host reads the tape
        strays = [x for x in tensors if not isinstance(x, OnCard) and (x.dim() or func.namespace != "aten")]
        if len(devices) > 1 or (devices and strays):
            raise RuntimeError(f"Expected all tensors to be on the same device, in {func}")
        return self._compute(func, args, kwargs, tensors, wanted or devices.pop())

    def _compute(self, func, args, kwargs, tensors, device):
        op = func.overloadpacket
        args = [_CPU if isinstance(x, torch.device) else _mapped(_held, x) for x in args]
        kwargs = {name: _CPU if name == "device" else _mapped(_held, x) for name, x in kwargs.items()}
        if op in (aten.conj, aten._conj):  # torch's lazy conjugate is switched off inside a dispatch mode
            func = aten.conj_physical.default
        if func.namespace == "vsdavsr":
            assert args[-1] == STREAM, f"{func} was not given the current stream"
            args[-1] = self.target
            names = list(_launches(args[0])) if op.__name__ == "replay" else [op.__name__[:8]]
            self.tally.kernels.update(names)
            self.tally.operations += len(names) - 1
        masked = op is aten.index and any(x.dtype == torch.bool for x in tensors[1:])
        if op in _READS or masked or (op is not aten.index and torch.Tag.dynamic_output_shape in func.tags):
            self.wait(op.__name__)
        if op in _CONVOLUTIONS and len({x.dtype for x in tensors}) == 1:  # half precision is slow on most CPUs
            result = func(*_mapped(Tensor.float, args), **kwargs).to(args[0].dtype)
        else:
            result = func(*args, **kwargs)
        if self.fault:
            self.fault(func, args, result)
        inputs, used = {id(_held(x)): x for x in tensors}, len(self._blocks)

        def placed(x):
            if id(x) in inputs:
                return inputs[id(x)]
            return x if device.type == "cpu" else self._placed(x, device)

        result = _mapped(placed, result)
        self.tally.operations += _writes(func) or (len(self._blocks) > used and "empty" not in op.__name__)
        return result


class _Watch(TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls):
        return False  # which saves seconds of importing it

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _card.run(func, args, kwargs or {})


_card = Card()  # one for the process, since the filter's caches keep tensors on it


@contextmanager
def _watching():
    """Both settings belong to a thread. The first makes `torch.tensor(device=...)` a visible upload."""
    with ExitStack() as stack:
        stack.callback(torch._C._set_only_lift_cpu_tensors, torch._C._only_lift_cpu_tensors())
        torch._C._set_only_lift_cpu_tensors(True)
        torch._C._ensureCUDADeviceGuardSet()
        stack.enter_context(_Watch())
        yield


@contextmanager
def plugged_in():
    """Makes `device="cuda"` work, on this thread and on the filter's. It gives the Card."""
    card, run = _card, worker.run
    card.reset()
    library.kernels()
    functions = {
        "_lazy_init": lambda: None,
        "current_stream": card.stream,
        "synchronize": lambda device=None: card.wait("device"),
        "get_device_capability": lambda device=None: card.capability,
        "get_device_name": lambda device=None: card.name,
        "mem_get_info": lambda device=None: (card.total - card.reserved, card.total),
        "memory_reserved": lambda device=None: card.reserved,
        "memory_allocated": lambda device=None: card.used,
        "max_memory_allocated": lambda device=None: card.peak,
        "empty_cache": lambda: setattr(card, "reserved", card.used),
        "get_per_process_memory_fraction": lambda device=None: card.share or 1.0,
        "set_per_process_memory_fraction": lambda share, device=None: setattr(card, "share", share),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, function in functions.items():
            patch.setattr(torch.cuda, name, function)
        patch.setattr(torch.__future__, "_overwrite_module_params_on_conversion", True)
        patch.setattr(dispatch, "kernels", lambda: replace(library.kernels(), cuda=card.has_kernels))
        patch.setattr(driver, "problem", lambda ordinal: "")
        patch.setattr(worker, "run", lambda rank, job: run(rank, _watching()(job)))
        with _watching():
            yield card
