"""The kinds of a kernel's parameters, in which its signature is declared.

A kernel trusts every size and pointer that it gets, so each call is checked against its signature.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError

# Its parameters are named sides and numbers. The side of an array that was left out is None.
Precondition = Callable[..., bool]


class In:
    """An array that is read. Sides with the same name must be equal throughout a call."""

    code = "P"

    def __init__(
        self,
        dtype: DTypeLike,
        *shape: int | str,
        optional: bool = False,
        indices: dict[str, str] | None = None,
    ) -> None:
        """`indices` gives, for int64 fields of its records, the side that each must lie along."""
        self.dtype, self.shape, self.is_optional = np.dtype(dtype), shape, optional
        self.indices = indices or {}

    def converted(self, given: Any) -> Array:
        """Called only for an argument that the kernel cannot take as it is."""
        values = np.asarray(given)
        if values.dtype != self.dtype and not self._can_hold(values.dtype):
            raise InputError(f"an array holds {values.dtype}, where {self.dtype} is needed")
        values = np.asarray(values, self.dtype, order="C")
        return values if values.flags.aligned else values.copy()

    def _can_hold(self, dtype: np.dtype[Any]) -> bool:
        return not self.dtype.names and np.can_cast(dtype, self.dtype, "same_kind")


class Out(In):
    """An array that is written, so that no copy can stand in for it."""

    def converted(self, given: Any) -> Array:
        if type(given) is not np.ndarray or given.dtype != self.dtype or not given.flags.carray:
            raise TypeError(f"a result needs a contiguous, writable array of {self.dtype}")
        return given


class Rows(In):
    """Indices along the side that is named by `of`."""

    def __init__(self, count: str, of: str) -> None:
        super().__init__(np.int64, count, indices={"": of})


class Number(NamedTuple):
    """By its letter in `struct`. With a name, arrays and preconditions can refer to it."""

    code: str
    name: str = ""


INT, LONG, FLOAT, DOUBLE = map(Number, "iqfd")


class Record:
    """A C struct. Its fields are given like other arguments, and it is passed by address."""

    code = "P"

    def __init__(self, *fields: In | Number | str, requires: Sequence[Precondition] = ()) -> None:
        self.fields, self.requires = fields, requires
        formats = [np.uintp if code == "P" else code for code in map(code_of, fields)]
        self.layout = np.dtype([("", each) for each in formats], align=True)
        self.itemsize = self.layout.itemsize


Kind = In | Number | Record | str


class Signature:
    """In C's order. A string is an int that the caller leaves out: the side of that name."""

    def __init__(
        self, *kinds: Kind, requires: Sequence[Precondition] = (), is_brief: bool = False
    ) -> None:
        """One that `is_brief` keeps the GIL, since waiting to get it back could take far longer."""
        self.kinds, self.is_brief = kinds, is_brief
        records = [kind for kind in kinds if isinstance(kind, Record)]
        self.preconditions = [each for record in records for each in record.requires] + [*requires]


def code_of(kind: Kind) -> str:
    return "i" if isinstance(kind, str) else kind.code
