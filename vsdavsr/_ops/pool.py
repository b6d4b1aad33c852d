"""Memory for the large results of kernels, on a Linux CPU.

glibc serves these badly either way. Mapped afresh, each is faulted in page by page; kept in a thread's heaps of
64 MiB, they leave gaps as large as themselves. So they come from a few long ranges, lowest address first.
"""

import contextlib
import math
import mmap
import sys
import threading
import weakref
from bisect import bisect
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_SMALLEST = 1 << 19  # bytes; malloc does well below this
_RANGE = 1 << 30  # of addresses, which cost nothing until they are used
_PAGE = mmap.PAGESIZE


class _Block(NamedTuple):
    range: int
    start: int
    stop: int


class _Pool:
    def __init__(self) -> None:
        self._ranges: list[mmap.mmap] = []
        self._free: list[_Block] = []  # in order, and none touches the next
        # A tensor may die on any thread, even in the middle of `take`, so its block only joins this queue.
        self._returned: deque[_Block] = deque()
        self._lock = threading.Lock()

    def take(self, size: int) -> np.ndarray:
        length = size + -size % _PAGE
        with self._lock:
            self._gather()
            index = next((i for i, block in enumerate(self._free) if block.stop - block.start >= length), None)
            index = self._grow(length) if index is None else index
            whole = self._free[index]
            block = whole._replace(stop=whole.start + length)
            self._free[index : index + 1] = [whole._replace(start=block.stop)] * (block.stop < whole.stop)
        array = np.frombuffer(self._ranges[block.range], np.uint8, size, block.start)
        weakref.finalize(array, self._returned.append, block).atexit = False
        return array

    def release(self) -> None:
        # The collector may close a filter while this very thread is in `take`.
        if self._lock.acquire(blocking=False):
            self._gather()
            for block in self._free:
                self._ranges[block.range].madvise(mmap.MADV_DONTNEED, block.start, block.stop - block.start)
            self._lock.release()

    def _grow(self, length: int) -> int:
        size = max(_RANGE, length)
        try:
            memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        except OSError as error:
            raise MemoryError(str(error)) from error
        with contextlib.suppress(OSError):  # a kernel may have no huge pages
            memory.madvise(mmap.MADV_HUGEPAGE)
        self._ranges.append(memory)
        self._free.append(_Block(len(self._ranges) - 1, 0, size))
        return len(self._free) - 1

    def _gather(self) -> None:
        while self._returned:
            block = self._returned.popleft()
            first = last = bisect(self._free, block)
            if first and (before := self._free[first - 1]).range == block.range and before.stop == block.start:
                first, block = first - 1, block._replace(start=before.start)
            if (
                last < len(self._free)
                and (after := self._free[last]).range == block.range
                and after.start == block.stop
            ):
                last, block = last + 1, block._replace(stop=after.stop)
            self._free[first:last] = [block]


_pool = _Pool()


def blank(like: Tensor, shape: Sequence[int], dtype: torch.dtype | None = None, interleaved: bool = False) -> Tensor:
    """An empty tensor [n, c, h, w] on the device of `like`: in planes, or channels-last."""
    (_, channels, height, width), dtype = shape, dtype or like.dtype
    pixel = (1, width * channels, channels) if interleaved else (height * width, width, 1)
    strides, size = (channels * height * width, *pixel), math.prod(shape) * dtype.itemsize
    if size < _SMALLEST or sys.platform != "linux" or not like.is_cpu or not torch.is_inference_mode_enabled():
        return like.new_empty_strided(shape, strides, dtype=dtype)
    with contextlib.suppress(MemoryError):  # addresses may be rationed
        return torch.from_numpy(_pool.take(size)).view(dtype).as_strided(shape, strides)
    return like.new_empty_strided(shape, strides, dtype=dtype)


def release() -> None:
    """Gives the system back all that is free."""
    _pool.release()
