"""The kinds of a kernel's parameters, and checking a call's arguments against them.

A kernel trusts every size and pointer that it gets, so this is where wrong ones are stopped.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError

Sizes = dict[str, int]


def address(values: Array | None) -> int:
    if values is None:
        return 0
    try:  # three times as fast as NumPy's way, but only for whole arrays that can be written
        return ctypes.addressof(ctypes.c_char.from_buffer(values))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return values.ctypes.data


class In:
    """An array that is read. Sides with the same name must be equal throughout a call."""

    code = "P"

    def __init__(self, dtype: DTypeLike, *shape: int | str, optional: bool = False) -> None:
        self._dtype, self._shape, self._is_optional = np.dtype(dtype), shape, optional

    def checked(self, values: Any, sizes: Sizes, held: list[Any]) -> int:
        """Its address. `held` keeps a converted copy alive until the call is over."""
        if values is None and self._is_optional:
            return 0
        if type(values) is not np.ndarray or values.dtype != self._dtype or not values.flags.carray:
            values = self._converted(np.asarray(values))
            held.append(values)
        fits = values.ndim == len(self._shape)
        for name, side in zip(self._shape, values.shape, strict=False):
            if side != (sizes.setdefault(name, side) if isinstance(name, str) else name):
                fits = False
        if not fits:
            wanted = ", ".join(str(sizes.get(str(name), name)) for name in self._shape)
            raise InputError(f"an array has the shape {values.shape}, where ({wanted}) is needed")
        return address(values)

    def _converted(self, values: Array) -> Array:
        if not np.can_cast(values.dtype, self._dtype, "same_kind"):
            raise InputError(f"an array holds {values.dtype}, where {self._dtype} is needed")
        return np.require(values, self._dtype, "CA")


class Out(In):
    """An array that is written, so that no copy can stand in for it."""

    def _converted(self, values: Array) -> Array:
        raise TypeError(f"a kernel's result needs a contiguous, writable array of {self._dtype}")


class Rows(In):
    """Indices along a side that an earlier array has named."""

    def __init__(self, count: str, of: str) -> None:
        super().__init__(np.int64, count)
        self._of = of

    def checked(self, values: Any, sizes: Sizes, held: list[Any]) -> int:
        pointer = super().checked(values, sizes, held)
        if len(values) and np.asarray(values, np.int64).view(np.uint64).max() >= sizes[self._of]:
            raise IndexError(f"a kernel was given a row outside of its {sizes[self._of]}")
        return pointer


class Number(NamedTuple):
    """An int or a float. With a name, arrays and preconditions can refer to it."""

    code: str
    name: str = ""

    def checked(self, value: Any, sizes: Sizes, held: list[Any]) -> int | float:
        if self.code == "f":
            return float(value)
        if not -(2**31) <= value < 2**31:
            raise InputError(f"{value} is too large a number for the kernels")
        if self.name and sizes.setdefault(self.name, int(value)) != value:
            raise InputError(f"{self.name} is {value}, but the arrays have {sizes[self.name]}")
        return int(value)


INT, FLOAT = Number("i"), Number("f")


class Parameters:
    """In C's order. A string is an int that the caller leaves out: the side of that name."""

    def __init__(self, *kinds: "In | Number | Record | str") -> None:
        self.codes = "".join("i" if isinstance(kind, str) else kind.code for kind in kinds)
        self._given = [kind.checked for kind in kinds if not isinstance(kind, str)]
        self._sides = [(at, kind) for at, kind in enumerate(kinds) if isinstance(kind, str)]

    def values(self, arguments: Sequence[Any], sizes: Sizes, held: list[Any]) -> list[Any]:
        given = zip(self._given, arguments, strict=True)
        values = [checked(argument, sizes, held) for checked, argument in given]
        for at, name in self._sides:
            values.insert(at, sizes.get(name, 0))
        return values


class Record(Parameters):
    """A C struct, which is given as a tuple and passed by its address."""

    code = "P"

    def __init__(self, *kinds: In | Number | str) -> None:
        super().__init__(*kinds)
        self._layout = struct.Struct(self.codes + "0P" * ("P" in self.codes))
        self.itemsize = self._layout.size

    def checked(self, arguments: Sequence[Any], sizes: Sizes, held: list[Any]) -> bytes:
        return self._layout.pack(*self.values(arguments, sizes, held))


class Signature(Parameters):
    def __init__(
        self,
        *kinds: In | Number | Record | str,
        requires: Callable[[Sizes], bool] = lambda _: True,
    ) -> None:
        """`requires` is the kernel's precondition on the named sides and numbers."""
        super().__init__(*kinds)
        self.requires = requires
        types = {"P": ctypes.c_void_p, "i": ctypes.c_int, "f": ctypes.c_float}
        self.argtypes = [types[code] for code in self.codes]
