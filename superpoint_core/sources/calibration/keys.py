"""A calibration's entries under any spelling, and the refusal of lens data that nothing read."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.sources.calibration.lens_keys import is_another_subject, may_be_lens_data

_MATRIX_PARTS = {"rows", "cols", "dt", "data"}


def _plain(key: object) -> str:
    return re.sub(r"[\W_]", "", str(key).lower())


class Keys:
    """Names are patterns over keys in lower case, without their punctuation."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._values = values
        self._read: set[Any] = set()
        self._sections: dict[Any, Keys] = {}

    def has(self, name: str) -> bool:
        return any(re.fullmatch(name, _plain(key)) for key in self._values)

    def _take(self, name: str, single: bool) -> list[tuple[str, Any]]:
        """`K1` is a matrix and `k1` a coefficient, so the kind of value counts too."""
        found = [
            (key, value)
            for key, value in self._values.items()
            if re.fullmatch(name, _plain(key)) and _is_single(value) == single and value is not None
        ]
        self._read.update(key for key, _ in found)
        return found

    def section(self, name: str) -> "Keys | None":
        for key, value in self._values.items():
            if re.fullmatch(name, _plain(key)) and _is_section(value):
                return self._sections.setdefault(key, Keys(value))
        return None

    def sections(self) -> list["Keys"]:
        inner = ((key, value) for key, value in self._values.items() if _is_section(value))
        return [self._sections.setdefault(key, Keys(value)) for key, value in inner]

    def ignore(self, name: str) -> None:
        self._read.update(key for key in self._values if re.fullmatch(name, _plain(key)))

    def texts(self, name: str) -> list[str]:
        return [str(value).strip() for _, value in self._take(name, True)]

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def number(self, name: str, default: float | None = None) -> float:
        found = self._take(name, True)
        if not found and default is None:
            if empty := [key for key in self._values if re.fullmatch(name, _plain(key))]:
                raise InputError(f"{empty[0]} needs one number")
            raise InputError(f"{name.split('|')[0]} is missing")
        if not found:
            return default or 0.0
        return float(_agreed([(key, _numbers(key, value)) for key, value in found])[0])

    def numbers(self, name: str, *counts: int) -> Array:
        """Empty if the key is absent. Keys that mean the same must agree."""
        found = [(key, _numbers(key, value)) for key, value in self._take(name, False)]
        for key, numbers in found:
            if counts and len(numbers) not in counts:
                wanted = " or ".join(map(str, counts))
                raise InputError(f"{key} needs {wanted} numbers, not {len(numbers)}")
        return _agreed(found) if found else np.zeros(0)

    def pose(self, name: str) -> Array | None:
        """4x4, from its first three rows."""
        if not len(values := self.numbers(name, 12, 16)):
            return None
        turn = values[:12].reshape(3, 4)[:, :3]
        if not np.allclose(turn @ turn.T, np.eye(3), atol=0.01) or np.linalg.det(turn) < 0:
            raise InputError(f"{self._take(name, False)[0][0]} does not hold a rotation matrix")
        if values[12:15].any():
            raise InputError(
                f"{self._take(name, False)[0][0]} must end in 0 0 0 1: is it transposed?"
            )
        return np.vstack([values[:12].reshape(3, 4), [0, 0, 0, 1]])

    def refuse_unread_lens_data(self, has_distortion: bool) -> None:
        for key, value in self._unread():
            name = _plain(key)
            try:
                numbers = _numbers(key, value)
            except InputError:  # text counts too, but for a lens's name
                numbers = np.ones(1) * (_plain(value) not in ("", "none") and "lens" not in name)
            if may_be_lens_data(name, numbers, has_distortion):
                raise InputError(
                    f"{key} looks like lens data but is not understood. If it holds OpenCV's "
                    "coefficients, name it distortion_coefficients; if it is not needed, remove it"
                )

    def _unread(self) -> Iterator[tuple[str, Any]]:
        for key, value in self._values.items():
            if key in self._read or is_another_subject(_plain(key)):
                continue
            if _is_section(value):
                yield from self._sections.get(key, Keys(value))._unread()
            else:
                yield key, value


def _is_section(value: Any) -> bool:
    return isinstance(value, dict) and not value.keys() <= _MATRIX_PARTS and "data" not in value


def _is_single(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _agreed(found: list[tuple[str, Array]]) -> Array:
    key, first = found[0]
    for other, numbers in found[1:]:
        if not np.array_equal(first, numbers):
            raise InputError(f"{key} and {other} mean the same but differ: keep one")
    return first


def _numbers(key: str, entry: Any) -> Array:
    count = 0
    try:
        if isinstance(entry, dict):
            count, entry = int(entry.get("rows", 0)) * int(entry.get("cols", 0)), entry["data"]
        numbers = np.array(entry, float).ravel()
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{key} must hold numbers with decimal points") from error
    if count and len(numbers) != count:
        raise InputError(f"{key} needs {count} numbers, not {len(numbers)}")
    if not np.isfinite(numbers).all():
        raise InputError(f"{key} holds NaN or infinite values")
    return numbers
