"""Calls the kernels that suit this CPU. ctypes releases the GIL meanwhile.

$SUPERPOINT_KERNELS names another build: `plain`, `avx2`, `avx512`, `vnni`, or a library's path.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.native.libraries import library_path

_BUILDS = {"plain": "kernels"} | {name: f"kernels_{name}" for name in ("avx2", "avx512", "vnni")}
_MOST_THREADS = 4  # unless more are asked for


def usable_builds() -> list[str]:
    return list(_BUILDS)[: ctypes.CDLL(str(library_path("kernels"))).usable_builds()]


@cache
def library() -> ctypes.CDLL:
    usable = usable_builds()
    name = os.environ.get("SUPERPOINT_KERNELS") or usable[-1]
    if name not in usable and not os.path.isfile(name):
        raise InputError(f"SUPERPOINT_KERNELS is {name!r}, but this CPU runs {', '.join(usable)}")
    return ctypes.CDLL(str(library_path(_BUILDS[name])) if name in usable else name)


def call(name: str, *arguments: Array | bytes | float | None) -> int:
    """Arrays must come from `shaped` or be new. Python's floats become C's, as do its ints."""
    converted: list[Any] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            converted.append(ctypes.c_void_p(address(value)))
        else:
            converted.append(ctypes.c_float(value) if isinstance(value, float) else value)
    result: int = getattr(library(), name)(*converted)
    return result


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """Meanwhile, the kernels that this thread calls use so many threads, not one. 0 chooses."""
    before = library().allow_threads(min(count or _MOST_THREADS, _usable_cores()))
    try:
        yield
    finally:
        library().allow_threads(before)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def address(values: Array | None) -> int:
    if values is None:
        return 0
    try:  # three times as fast as NumPy's way, but only for whole arrays that can be written
        return ctypes.addressof(ctypes.c_char.from_buffer(values))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return values.ctypes.data


def shaped(values: Array, *shape: int, dtype: DTypeLike = np.float32) -> Array:
    """Contiguous, and checked, since a kernel trusts the sizes that it is told. -1 is any."""
    values = np.ascontiguousarray(values, dtype)
    if shape != values.shape and (
        len(shape) != values.ndim
        or any(wanted not in (-1, side) for wanted, side in zip(shape, values.shape, strict=True))
    ):
        expected = ", ".join("N" if side < 0 else str(side) for side in shape)
        raise InputError(f"an array has the shape {values.shape}, where ({expected}) is needed")
    return values
