"""A table as a dataclass of arrays, with one row of each for every entry."""

from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from superpoint_core.arrays import Array

C = TypeVar("C", bound="Columns")


@dataclass(frozen=True)
class Columns:
    def __getitem__(self: C, rows: Array) -> C:
        """By indices: `take` is several times faster than a mask."""
        return type(self)(*(getattr(self, part.name).take(rows, 0) for part in fields(self)))

    def __add__(self: C, other: C) -> C:
        parts = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return type(self)(*(np.concatenate(pair) for pair in parts))
