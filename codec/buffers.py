"""Memory for pictures and levels, used again as soon as nothing refers to it.

Fresh memory costs a page fault every 4 KiB. And a block's rows lie in many pages, so large buffers ask for huge pages.
"""

import mmap
import weakref
from collections import deque
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_HUGE_PAGE = 2 * 2**20
_LEAST_SIZE = 3 * _HUGE_PAGE // 4  # Below it a huge page would waste too much, and malloc does well enough.
_MOST_IDLE = 4  # of each size


@lru_cache(maxsize=4)
def _idle(size: int) -> deque[memoryview]:
    return deque(maxlen=_MOST_IDLE)


def _mapped(size: int) -> memoryview:
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE, access=mmap.ACCESS_COPY)
    start = -np.frombuffer(memory, np.uint8).ctypes.data % _HUGE_PAGE
    with suppress(AttributeError, OSError):  # Not every system has huge pages.
        memory.madvise(mmap.MADV_HUGEPAGE, start, (size + _HUGE_PAGE // 2) // _HUGE_PAGE * _HUGE_PAGE)
    return memoryview(memory)[start : start + size]


def recycled(size: int) -> NDArray[np.uint8]:
    """Bytes of undefined value. Every view of the array keeps them from being handed out again."""
    if size < _LEAST_SIZE:
        return np.empty(size, np.uint8)
    idle = _idle(size)
    try:
        memory = idle.pop()
    except IndexError:
        memory = _mapped(size)
    array = np.frombuffer(memory, np.uint8)
    weakref.finalize(array, idle.append, memory).atexit = False
    return array
