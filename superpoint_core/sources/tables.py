"""Text tables of numbers, whose columns may have names and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows, read_text
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.folders.times import Rows, parse_stamps

_UNIT = re.compile(r"\[(.*?)\]|\((.*?)\)|_(ns|us|ms|mm|cm|m|deg|dps)$")
_ONLY_A_UNIT = re.compile(
    r"[-=]*|\[.*\]|\(.*\)|([nuµm]?s|sec|[mck]?m|m?g|rad|deg|dps|°|units?)([/ ].{0,6})?"
)
_HEADER_LINES = 50
_TIME_UNITS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6}
# The first that a table has: `rostopic echo -p` gives the time of arrival too.
_TIMES = (r".*header_stamp", r"(time_?)?stamp\w*|time|t", r".*time.*|sec(ond)?s?")


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # in lower case, with `_` between words; empty without a header
    units: list[str]
    rows: Rows
    has_commas: bool

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def column(self, *patterns: str) -> int | None:
        """The one that the earliest pattern fits, if it fits no other."""
        for pattern in patterns:
            fitting = [i for i, name in enumerate(self.names) if re.fullmatch(pattern, name)]
            if fitting:
                return fitting[0] if len(fitting) == 1 else None
        return None

    def columns(self, axes: str, *patterns: str) -> list[int]:
        """One for each axis, which takes the place of `{}` in a pattern; or none at all."""
        for pattern in patterns:
            found = [self.column(pattern.format(axis)) for axis in axes]
            if None not in found:
                return [column for column in found if column is not None]
        return []

    def numbers(self, columns: Sequence[int], scales: dict[str, float] | None = None) -> Array:
        """`scales` converts each unit that a header may state."""
        values = [
            parse_numbers(self.path, line, [cells[i] for i in columns], len(columns))
            for line, cells in self._whole_rows()
        ]
        units = [self.units[i] if self.names else "" for i in columns]
        return np.array(values) * [(scales or {}).get(unit, 1.0) for unit in units]

    def stamps(self) -> list[int]:
        """From the columns whose names say so, else from the first."""
        whole, part = self.column("(.*_)?secs?"), self.column("(.*_)?n(ano)?secs?")
        if whole is not None and part is not None:
            seconds, rest = self._stamps(whole, NANOSECONDS), self._stamps(part, 1)
            return [a + b for a, b in zip(seconds, rest, strict=True)]
        column = self.column(*_TIMES) or 0
        return self._stamps(column, _TIME_UNITS.get(self.units[column], 0) if self.names else 0)

    @property
    def names_a_time(self) -> bool:
        return self.column("(.*_)?secs?", *_TIMES) is not None

    def _stamps(self, column: int, unit: int) -> list[int]:
        texts = [(line, cells[column]) for line, cells in self._whole_rows()]
        return parse_stamps(self.path, texts, unit)

    def _whole_rows(self) -> Rows:
        for line, cells in self.rows:
            if len(cells) != self.width:
                raise InputError(
                    f"{self.path}, line {line}: expected {self.width} columns with decimal points, "
                    f"as in line {self.rows[0][0]}, but found {len(cells)}"
                )
        return self.rows


def load_table(path: Path, contents: str) -> Table:
    """The header is the last line before the numbers that has a name for each column.

    A line of units may follow it, and a line of groups, as motion capture writes, may precede it.
    """
    rows, lines = read_rows(path), read_text(path).split("\n")
    start = next((index for index, (_, words) in enumerate(rows) if _is_data(words)), None)
    if start is None:
        raise InputError(f"{path} holds no {contents}")
    rows = rows[start:]
    first = lines[rows[0][0] - 1].partition("#")[0]
    separator = _separator_in(first)
    has_commas = separator in (",", ";")
    above = [_header_cells(line) for line in reversed(lines[: rows[0][0] - 1][-_HEADER_LINES:])]
    for index, header in enumerate(above):
        if all(_ONLY_A_UNIT.fullmatch(cell) for cell in header):
            continue
        # Split by the separator alone, an empty cell keeps its place.
        if separator and len(_cells(first, separator)) <= len(header) <= first.count(separator) + 1:
            split = ((n, _cells(lines[n - 1].partition("#")[0], separator)) for n, _ in rows)
            rows = [(n, cells + [""] * (len(header) - len(cells))) for n, cells in split]
        if len(header) == len(rows[0][1]):
            groups, below = above[index + 1 : index + 2], above[:index][-1:]
            return Table(path, *_names_and_units(header, groups, below), rows, has_commas)
    return Table(path, [], [], rows, has_commas)


def _names_and_units(
    header: list[str], above: list[list[str]], below: list[list[str]]
) -> tuple[list[str], list[str]]:
    if above and len(set(header)) < len(header):
        groups = chain(above[0], repeat(""))
        header = [f"{group} {cell}" for group, cell in zip(groups, header, strict=False)]
    names, units = map(list, zip(*map(_name_and_unit, header), strict=True))
    if below and all(_ONLY_A_UNIT.fullmatch(cell) for cell in below[0]):
        for column, cell in enumerate(below[0][: len(units)]):
            units[column] = units[column] or cell.strip("[]()").replace(" ", "")
    return names, units


def _is_data(words: list[str]) -> bool:
    return 2 * sum(bool(re.match(r"[-+]?(\.?\d|nan$|inf$)", word)) for word in words) > len(words)


def _separator_in(line: str) -> str | None:
    return next((each for each in ",;\t" if each in line.rstrip(",; \t")), None)


def _cells(line: str, separator: str) -> list[str]:
    cells = line.rstrip().rstrip(separator).split(separator)
    return [cell.strip().strip('"') for cell in cells]


def _header_cells(line: str) -> list[str]:
    line = line.strip().lstrip('#%" ').lower()
    if separator := _separator_in(line):
        return _cells(line, separator)
    return re.findall(r"[^\s\[(,;]+(?:\s*\[.*?\]|\s*\(.*?\))?", line)


def _name_and_unit(cell: str) -> tuple[str, str]:
    unit = _UNIT.search(cell)
    name = re.sub(r"[\W_]+", "_", _UNIT.sub("", cell)).strip("_")
    return name, "".join(unit.groups("")).replace(" ", "") if unit else ""
