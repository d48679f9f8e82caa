"""Calls the kernels that suit this CPU. All but the briefest release the GIL.

$SUPERPOINT_KERNELS names another build: `plain`, `avx2`, `avx512`, `vnni`, or a library's path.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from superpoint_core.errors import InputError
from superpoint_core.native.binding import Kernels, load_kernels
from superpoint_core.native.libraries import library_path
from superpoint_core.native.signatures import RECORDS, SIGNATURES

__all__ = ["call", "chosen_build", "kernel_threads", "library", "usable_builds"]
_BUILDS = {"plain": "kernels"} | {name: f"kernels_{name}" for name in ("avx2", "avx512", "vnni")}
_MOST_THREADS = 4  # unless more are asked for


def usable_builds() -> list[str]:
    return list(_BUILDS)[: ctypes.CDLL(str(library_path("kernels"))).usable_builds()]


def chosen_build() -> str:
    """The widest, unless another is named."""
    usable, named = usable_builds(), os.environ.get("SUPERPOINT_KERNELS")
    return named if named in usable else usable[-1]


@cache
def library() -> Kernels:
    usable = usable_builds()
    name = os.environ.get("SUPERPOINT_KERNELS") or usable[-1]
    if name not in usable and not os.path.isfile(name):
        raise InputError(f"SUPERPOINT_KERNELS is {name!r}, but this CPU runs {', '.join(usable)}")
    path = str(library_path(_BUILDS[name])) if name in usable else name
    return load_kernels(path, SIGNATURES, RECORDS)


def call(name: str, *arguments: Any) -> int:
    """Checks the arguments against the kernel's entry in `signatures.py`, and then runs it."""
    result: int = library()[name](*arguments)
    return result


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """Meanwhile, the kernels that this thread calls use so many threads, not one. 0 chooses."""
    before = call("allow_threads", min(count or _MOST_THREADS, _usable_cores()))
    try:
        yield
    finally:
        call("allow_threads", before)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
