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
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

_SMALLEST = 1 << 20  # bytes; malloc does well below this, and is quicker
_RANGE = 1 << 30  # of addresses, which cost nothing until they are used
_PAGE = mmap.PAGESIZE
_HUGE = 2 << 20  # the size of a huge page
# Faulting gaps in again takes time, so they are given back only by a pool that holds more than this.
_HOARD = 5 << 28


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
        self._touched: list[np.ndarray] = []  # for each range, which of its huge pages may be in memory
        self._used = self._most_used = 0

    def take(self, size: int) -> np.ndarray:
        length = size + -size % _PAGE
        with self._lock:
            self._gather()
            index = next((i for i, block in enumerate(self._free) if block.stop - block.start >= length), None)
            index = self._grow(length) if index is None else index
            whole = self._free[index]
            block = whole._replace(stop=whole.start + length)
            self._free[index : index + 1] = [whole._replace(start=block.stop)] * (block.stop < whole.stop)
            self._touch(block)
        array = np.frombuffer(self._ranges[block.range], np.uint8, size, block.start)
        weakref.finalize(array, self._returned.append, block).atexit = False
        return array

    def release(self) -> None:
        # The collector may close a filter while this very thread is in `take`.
        if self._lock.acquire(blocking=False):
            self._gather()
            for block in self._free:
                self._give_back(block)
            self._most_used = self._used
            self._lock.release()

    def _touch(self, block: _Block) -> None:
        """Gaps would add a quarter to the peak of a large frame. The smallest are the least likely to be of use."""
        self._touched[block.range][block.start // _HUGE : -(-block.stop // _HUGE)] = True
        self._used += block.stop - block.start
        self._most_used = max(self._most_used, self._used)
        if 2 * self._most_used < _HOARD:  # counting pages would slow small frames
            return
        for gap in sorted(self._free, key=lambda gap: gap.stop - gap.start):
            if _HUGE * sum(map(np.count_nonzero, self._touched)) <= max(_HOARD, 1.03 * self._most_used):
                break
            self._give_back(gap)

    def _give_back(self, block: _Block) -> None:
        """Only whole huge pages, since splitting one is slow."""
        first, last = -(-block.start // _HUGE), block.stop // _HUGE
        if self._touched[block.range][first:last].any():
            self._ranges[block.range].madvise(mmap.MADV_DONTNEED, first * _HUGE, (last - first) * _HUGE)
            self._touched[block.range][first:last] = False

    def _grow(self, length: int) -> int:
        size = max(_RANGE, length + -length % _HUGE)
        try:
            memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        except OSError as error:
            raise MemoryError(str(error)) from error
        with contextlib.suppress(OSError):  # a kernel may have no huge pages
            memory.madvise(mmap.MADV_HUGEPAGE)
        self._ranges.append(memory)
        self._touched.append(np.zeros(size // _HUGE, bool))
        self._free.append(_Block(len(self._ranges) - 1, 0, size))
        return len(self._free) - 1

    def _gather(self) -> None:
        while self._returned:
            block = self._returned.popleft()
            self._used -= block.stop - block.start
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
    return strided(like, shape, (channels * height * width, *pixel), dtype)


def strided(like: Tensor, shape: Sequence[int], strides: Sequence[int], dtype: torch.dtype) -> Tensor:
    """An empty, dense tensor on the device of `like`."""
    size = math.prod(shape) * dtype.itemsize
    pooled = size >= _SMALLEST and sys.platform == "linux" and like.is_cpu and torch.is_inference_mode_enabled()
    if pooled and not is_in_torch_dispatch_mode():  # a recording must see the tensor being made
        with contextlib.suppress(MemoryError):  # addresses may be rationed
            return torch.from_numpy(_pool.take(size)).view(dtype).as_strided(shape, strides)
    return like.new_empty_strided(shape, strides, dtype=dtype)


def is_interleaved(x: Tensor) -> bool:
    return x.stride(1) == 1 and x.shape[1] > 1


def to_dtype(x: Tensor, dtype: torch.dtype) -> Tensor:
    """`x.to(dtype)`."""
    return x if x.dtype == dtype else blank(x, x.shape, dtype, is_interleaved(x)).copy_(x)


def release() -> None:
    """Gives the system back all that is free."""
    _pool.release()
