"""Calls the kernels that suit this CPU. ctypes releases the GIL meanwhile.

$SUPERPOINT_KERNELS names another build: `plain`, `avx2`, `avx512`, or a library's path.
"""

import ctypes
import os
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.native.libraries import library_path

_BUILDS = {"plain": (4, "kernels"), "avx2": (8, "kernels_avx2"), "avx512": (16, "kernels_avx512")}


def usable_builds() -> list[str]:
    widest = ctypes.CDLL(str(library_path("kernels"))).widest_lanes()
    return [name for name, (lanes, _) in _BUILDS.items() if lanes <= widest]


@cache
def library() -> ctypes.CDLL:
    usable = usable_builds()
    name = os.environ.get("SUPERPOINT_KERNELS") or usable[-1]
    if name not in usable and not os.path.isfile(name):
        raise InputError(f"SUPERPOINT_KERNELS is {name!r}, but this CPU runs {', '.join(usable)}")
    return ctypes.CDLL(str(library_path(_BUILDS[name][1])) if name in usable else name)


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


def address(values: Array | None) -> int:
    return 0 if values is None else values.ctypes.data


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
