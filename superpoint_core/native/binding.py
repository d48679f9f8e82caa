"""Makes Python functions of a library's kernels. `calls/checked_call.cpp` checks each call."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from ctypes import POINTER, c_int32, c_void_p, py_object
from functools import cache, lru_cache
from inspect import getfullargspec
from typing import Any, NoReturn

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.native.arguments import In, Kind, Number, Out, Record, Signature, code_of
from superpoint_core.native.libraries import library_path

Kernels = dict[str, Callable[..., Any]]
_MOST_PARAMETERS, _MOST_SIZES, _FRAME_BYTES, _SLOT_BYTES = 64, 32, 1024, 8
_UNNAMED, _REMEMBERED = -1, 1024  # the second counts sizes that met the preconditions
_COUNT, _SHAPE, _NUMBER, _INDEX = range(4)  # the faults of a call


def load_kernels(path: str, signatures: Mapping[str, Signature], records: Sequence[Any]) -> Kernels:
    """`records` are in the order in which the library's `record_sizes` gives their sizes."""
    library, kernels = ctypes.CDLL(path), Kernels()
    refusal = f"the kernels in {path} are of another release"
    asking = Signature(Out("i4", "records"), "records")
    for name, signature in {"record_sizes": asking, **signatures}.items():
        if not hasattr(library, f"{name}_entry"):
            raise InputError(f"{refusal}: {name} is missing")
        entry = _Entry.in_dll(library, f"{name}_entry")
        if entry.types[1:].decode() != "".join(map(code_of, signature.kinds)):
            raise InputError(f"{refusal}: {name} has other parameters")
        kernels[name] = _Binding(signature).function(entry)
    sizes = np.zeros(len(records), np.int32)
    kernels["record_sizes"](sizes)
    if sizes.tolist() != [record.itemsize for record in records]:
        raise InputError(f"{refusal}: their records differ")
    return kernels


def _ints(*names: str) -> list[tuple[str, Any]]:
    return [(name, c_int32) for name in names]


class _Entry(ctypes.Structure):
    _fields_ = (("run", c_void_p), ("types", ctypes.c_char_p))


class _Parameter(ctypes.Structure):
    _fields_ = (
        *(("dtype", py_object), ("converted", py_object)),
        *_ints("kind", "offset", "size", "is_optional", "is_written", "rank"),
        ("sides", c_int32 * 3),
        *_ints("item_bytes", "index_count"),
        *(("index_offsets", c_int32 * 2), ("index_sizes", c_int32 * 2)),
    )


class _Signature(ctypes.Structure):
    _fields_ = (
        *(("entry", POINTER(_Entry)), ("parameters", POINTER(_Parameter))),
        ("required_sizes", POINTER(c_int32)),
        *((name, py_object) for name in ("ndarray", "none", "require", "refuse")),
        *_ints("header_bytes", "parameter_count", "argument_count", "size_count", "required_count"),
        ("is_brief", c_int32),
    )


@cache
def _checked_function() -> Callable[[tuple[Any, ...]], Callable[..., Any]]:
    function = ctypes.PyDLL(str(library_path("calls"))).checked_function
    function.argtypes, function.restype = (py_object,), py_object
    return function


class _Binding:
    """A signature as the checks read it, and the words for what they find."""

    def __init__(self, signature: Signature) -> None:
        self._names: list[str] = []  # of the sizes
        laid_out = list(self._laid_out(signature.kinds))
        self._kinds: list[Any] = [kind for kind, _ in laid_out]
        self._parameters = [parameter for _, parameter in laid_out]
        self._preconditions = [
            (each, getfullargspec(each).args) for each in signature.preconditions
        ]
        self._required = list({name: 0 for _, names in self._preconditions for name in names})
        self._is_brief = signature.is_brief
        self._count = sum(isinstance(kind, In | Number) for kind in self._kinds)
        assert len(self._kinds) <= _MOST_PARAMETERS and len(self._names) <= _MOST_SIZES

    def function(self, entry: _Entry) -> Callable[..., Any]:
        required = [self._names.index(name) for name in self._required]
        signature = _Signature(
            ctypes.pointer(entry),
            (_Parameter * len(self._parameters))(*self._parameters),
            (c_int32 * len(required))(*required),
            *(np.ndarray, py_object(None), lru_cache(_REMEMBERED)(self._require), self._refuse),
            object.__basicsize__,
            *(len(self._parameters), self._count, len(self._names), len(required)),
            self._is_brief,
        )
        return _checked_function()((ctypes.addressof(signature), signature))

    def _laid_out(self, kinds: Sequence[Kind]) -> Iterator[tuple[Kind, _Parameter]]:
        """Each has a slot in the call's frame, and the records' fields follow the slots."""
        end = len(kinds) * _SLOT_BYTES
        for slot, kind in enumerate(kinds):
            if not isinstance(kind, Record):
                yield kind, self._parameter(kind, slot * _SLOT_BYTES)
                continue
            yield kind, _Parameter(kind=ord("r"), offset=slot * _SLOT_BYTES, size=end)
            for at, field in enumerate(kind.fields):
                yield field, self._parameter(field, end + _offset(kind.layout, f"f{at}"))
            end += -(-kind.itemsize // _SLOT_BYTES) * _SLOT_BYTES
        assert end <= _FRAME_BYTES

    def _parameter(self, kind: In | Number | str, offset: int) -> _Parameter:
        if isinstance(kind, str):
            return _Parameter(kind=ord("s"), offset=offset, size=self._size(kind))
        if isinstance(kind, Number):
            size = self._size(kind.name) if kind.name else _UNNAMED
            return _Parameter(kind=ord(kind.code), offset=offset, size=size)
        assert not (kind.indices and kind.is_optional)
        return _Parameter(
            kind.dtype,
            kind.converted,
            kind=ord("a"),
            offset=offset,
            is_optional=kind.is_optional,
            is_written=isinstance(kind, Out),
            rank=len(kind.shape),
            sides=tuple(~self._size(s) if isinstance(s, str) else s for s in kind.shape),
            item_bytes=kind.dtype.itemsize,
            index_count=len(kind.indices),
            index_offsets=tuple(_offset(kind.dtype, field) for field in kind.indices),
            index_sizes=tuple(map(self._size, kind.indices.values())),
        )

    def _size(self, name: str) -> int:
        if name not in self._names:
            self._names.append(name)
        return self._names.index(name)

    def _require(self, *values: int | None) -> None:
        sizes = dict(zip(self._required, values, strict=True))
        if not all(holds(*map(sizes.get, names)) for holds, names in self._preconditions):
            raise InputError(f"a kernel cannot work on these sizes: {sizes}")

    def _refuse(self, fault: int, at: int, value: Any, known: tuple[int | None, ...]) -> NoReturn:
        if fault == _COUNT:
            raise TypeError(f"the kernel takes {self._count} arguments, not {len(value)}")
        kind = self._kinds[at]
        sizes = {n: size for n, size in zip(self._names, known, strict=True) if size is not None}
        if fault == _NUMBER and kind.name in sizes:
            raise InputError(f"`{kind.name}` is {value}, but an array has {sizes[kind.name]}")
        if fault == _NUMBER:
            raise InputError(f"{value} is too large a number for the kernels")
        if fault == _INDEX:
            counts = (f"{sizes.get(side, 0)} {side}" for side in kind.indices.values())
            raise IndexError(f"a kernel was given a row outside of its {' or '.join(counts)}")
        wanted = ", ".join(str(sizes.get(side, side)) for side in kind.shape)
        raise InputError(f"an array has the shape {value.shape}, where ({wanted}) is needed")


def _offset(dtype: np.dtype[Any], field: str) -> int:
    return dtype.fields[field][1] if dtype.fields else 0
