"""The kinds of a kernel's parameters, and checking a call's arguments against them.

A kernel trusts every size and pointer that it gets, so this is where wrong ones are stopped. A
frame passes about a hundred arrays, so all of a call's shapes are compared in one step.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError

Sizes = dict[str, int]
_pointer_at = ctypes.c_size_t.from_address
_DATA = object.__basicsize__  # NumPy's binary interface has the data's address first in an array
_END = (-1,)  # follows each shape, so that one of another length is noticed


def address(values: Array | None) -> int:
    """As `values.ctypes.data`, in a tenth of the time."""
    if values is None:
        return 0
    if not isinstance(values, np.ndarray):
        raise TypeError(f"only an array has an address, not {type(values).__name__}")
    return _pointer_at(id(values) + _DATA).value


class In:
    """An array that is read. Sides with the same name must be equal throughout a call."""

    code = "P"

    def __init__(self, dtype: DTypeLike, *shape: int | str, optional: bool = False) -> None:
        self.dtype, self.shape, self.is_optional = np.dtype(dtype), shape, optional

    def converted(self, values: Array) -> Array:
        if not np.can_cast(values.dtype, self.dtype, "same_kind"):
            raise InputError(f"an array holds {values.dtype}, where {self.dtype} is needed")
        values = np.ascontiguousarray(values, self.dtype)
        return values if values.flags.aligned else values.copy()


class Out(In):
    """An array that is written, so that no copy can stand in for it."""

    def converted(self, values: Array) -> Array:
        if values.dtype != self.dtype or not values.flags.carray:
            raise TypeError(f"a result needs a contiguous, writable array of {self.dtype}")
        return values


class Rows(In):
    """Indices along the side that is named by `of`."""

    def __init__(self, count: str, of: str) -> None:
        super().__init__(np.int64, count)
        self.of = of


class Number(NamedTuple):
    """An int or a float. With a name, arrays and preconditions can refer to it."""

    code: str
    name: str = ""


INT, FLOAT = Number("i"), Number("f")


class Record:
    """A C struct. Its fields are given like other arguments, and it is passed by address."""

    code = "P"

    def __init__(self, *fields: In | Number | str) -> None:
        codes = "".join(map(_code, fields))
        self.fields, self.layout = fields, struct.Struct(codes + "0P" * ("P" in codes))
        self.itemsize = self.layout.size


def _code(kind: "In | Number | Record | str") -> str:
    return "i" if isinstance(kind, str) else kind.code


class _Shapes:
    """What the sides of a call must be, given which of its optional arrays are absent."""

    def __init__(self, shapes: list[tuple[int | str, ...]]) -> None:
        self._shapes = shapes
        wanted = [side for shape in shapes for side in (*shape, *_END)] + [*_END, *_END]
        self._constants = tuple(side for side in wanted if not isinstance(side, str))
        self._names = list(dict.fromkeys(side for side in wanted if isinstance(side, str)))
        # Each side must equal the first of its name, or its constant.
        known = [side if isinstance(side, str) else None for side in wanted] + [*self._constants]
        self._expected, self._count = itemgetter(*map(known.index, wanted)), len(wanted)
        self._named = itemgetter(*map(wanted.index, self._names), 0, 0)

    def sizes(self, sides: list[int]) -> Sizes:
        given = (*sides, *_END, *_END)
        if len(given) != self._count or self._expected(given + self._constants) != given:
            raise InputError(self._mismatch(sides))
        return dict(zip(self._names, self._named(given), strict=False))

    def _mismatch(self, sides: list[int]) -> str:
        sizes, start = dict[int | str, int](), 0
        for shape in self._shapes:
            found = tuple(sides[start : sides.index(*_END, start)])
            wanted = ", ".join(str(sizes.get(name, name)) for name in shape)
            if len(found) != len(shape) or any(
                side != (sizes.setdefault(name, side) if isinstance(name, str) else name)
                for name, side in zip(shape, found, strict=True)
            ):
                return f"an array has the shape {found}, where ({wanted}) is needed"
            start += len(found) + 1
        return "a size is negative"


class Signature:
    """In C's order. A string is an int that the caller leaves out: the side of that name."""

    def __init__(
        self, *kinds: In | Number | Record | str, requires: Callable[[Sizes], bool] | None = None
    ) -> None:
        """`requires` is the kernel's precondition on the named sides and numbers."""
        types = {"P": ctypes.c_void_p, "i": ctypes.c_int, "f": ctypes.c_float}
        self.argtypes, self._requires = [types[_code(kind)] for kind in kinds], requires
        groups = [kind.fields if isinstance(kind, Record) else (kind,) for kind in kinds]
        flat = [kind for group in groups for kind in group]
        given = list(enumerate(kind for kind in flat if not isinstance(kind, str)))
        self._count = len(given)
        self._arrays = [(at, kind, kind.dtype) for at, kind in given if isinstance(kind, In)]
        self._rows = [(at, kind.of) for at, kind in given if isinstance(kind, Rows)]
        numbers = [(at, kind) for at, kind in given if isinstance(kind, Number)]
        self._ints = [(at, kind.name) for at, kind in numbers if kind.code == "i"]
        self._sides = [(at, kind) for at, kind in enumerate(flat) if isinstance(kind, str)]
        ends = accumulate(map(len, groups))
        self._records = [
            (slice(end - len(kind.fields), end), kind.layout.pack)
            for kind, end in zip(kinds, ends, strict=True)
            if isinstance(kind, Record)
        ][::-1]
        self._shapes: dict[tuple[int, ...], _Shapes] = {}

    def checked(self, arguments: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The values for C, and the arrays that they point into, which must outlive the call."""
        if len(arguments) != self._count:
            raise TypeError(f"the kernel takes {self._count} arguments, not {len(arguments)}")
        values, held = list(arguments), list(arguments)
        sides: list[int] = []
        absent: tuple[int, ...] = ()
        for at, kind, dtype in self._arrays:
            array = values[at]
            if type(array) is not np.ndarray or array.dtype is not dtype or not array.flags.carray:
                if array is None and kind.is_optional:
                    values[at], absent = 0, (*absent, at)
                    continue
                array = held[at] = kind.converted(np.asarray(array))
            sides += array.shape + _END
            values[at] = _pointer_at(id(array) + _DATA).value
        for at, name in self._ints:
            values[at] = value = int(values[at])
            if not -(2**31) <= value < 2**31:
                raise InputError(f"{value} is too large a number for the kernels")
            if name:
                sides += value, *_END
        sizes = (self._shapes.get(absent) or self._shapes_without(absent)).sizes(sides)
        if self._requires and not self._requires(sizes):
            raise InputError(f"a kernel cannot work on these sizes: {sizes}")
        for at, name in self._rows:
            rows = held[at].view(np.uint64)
            if len(rows) and rows[rows.argmax()] >= sizes[name]:
                raise IndexError(f"a kernel was given a row outside of its {sizes[name]}")
        for at, name in self._sides:
            values.insert(at, sizes.get(name, 0))
        for fields, pack in self._records:
            values[fields] = [pack(*values[fields])]
        return values, held

    def _shapes_without(self, absent: tuple[int, ...]) -> _Shapes:
        shapes = [kind.shape for at, kind, _ in self._arrays if at not in absent]
        self._shapes[absent] = _Shapes(shapes + [(name,) for _, name in self._ints if name])
        return self._shapes[absent]
