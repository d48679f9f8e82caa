"""The times of a folder's images: from a list beside them, or from their names."""

import os
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from decimal import Decimal
from itertools import pairwise
from pathlib import Path, PurePosixPath
from statistics import median_low, pstdev

from superpoint_core.errors import InputError
from superpoint_core.files import read_rows
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.image_files import IMAGE_SUFFIXES

Stamped = list[tuple[int, Path]]
Rows = list[tuple[int, list[str]]]
_UNITS = (NANOSECONDS, 10**6, 10**3, 1)
_YEAR_2001, _LATEST = 10**9 * NANOSECONDS, 2**31 * NANOSECONDS  # a ROS stamp ends at the second
_SHORTEST_PERIOD, _LONGEST_PERIOD = 200_000, 2 * NANOSECONDS
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?")
_DATE = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[ T_-](\d\d)[:_-]?(\d\d)[:_-]?(\d\d)(?:[._-](\d{1,9}))?Z?"
)
_LIKE_A_DATE = re.compile(r"20[0-3]\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
_LONG_NUMBER = re.compile(r"(?<![\d.])(\d{10,19})(?:[._-](\d{3,9})|\.(\d{1,2}))?(?!\d)")
_SHORT_DECIMAL = re.compile(r"(\d{1,9})\.(\d{1,9})")
_EVEN_INTERVALS = 0.5  # most standard deviation, as a share of the typical interval


def without_header(rows: Rows) -> tuple[list[str], Rows]:
    """A first row that names the columns, if it lost its `#`, and the other rows."""
    if rows and not any(re.match(r"[-+]?\.?\d", word) or _is_image(word) for word in rows[0][1]):
        return rows[0][1], rows[1:]
    return [], rows


def parse_stamps(path: Path, texts: Sequence[tuple[int, str]], unit: int = 0) -> list[int]:
    """Nanoseconds from each line's date or number. Without a `unit`, their size tells it."""
    dates = [_date(text) for _, text in texts]
    if dates and None not in dates:
        return [date or 0 for date in dates]
    for (line, text), date in zip(texts, dates, strict=True):
        if date is None and not _NUMBER.fullmatch(text):
            raise _not_a_time(path, line, text)
    # A float would lose the nanoseconds.
    values = [Decimal(text if _NUMBER.fullmatch(text) else -1) for _, text in texts]
    unit = unit or _unit_of(values)
    stamps = [round(value * unit) for value in values]
    for (line, text), stamp in zip(texts, stamps, strict=True):
        if not 0 <= stamp < _LATEST:
            raise _not_a_time(path, line, text)
    return stamps


def _not_a_time(path: Path, line: int, text: str) -> InputError:
    return InputError(
        f"{path}, line {line}: {text[:40]!r} is not a time, such as seconds with a decimal point"
    )


def _date(text: str) -> int | None:
    if not (found := _DATE.fullmatch(text)):
        return None
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
    except ValueError:
        return None
    stamp = int(moment.timestamp()) * NANOSECONDS + int((found[7] or "").ljust(9, "0"))
    return stamp if 0 <= stamp < _LATEST else None


def _calendar_unit(values: Sequence[Decimal]) -> int:
    """The unit in which these are times of this century, at a camera's pace; else 0."""
    middle, interval = median_low(values), _typical_interval(values)
    fitting = (unit for unit in _UNITS if _YEAR_2001 <= middle * unit < _LATEST)
    return next((u for u in fitting if not interval or interval * u >= _SHORTEST_PERIOD), 0)


def _typical_interval(values: Sequence[Decimal]) -> Decimal:
    return median_low([b - a for a, b in pairwise(sorted(set(values)))] or [Decimal(0)])


def _unit_of(values: Sequence[Decimal]) -> int:
    if not values:
        return NANOSECONDS
    if unit := _calendar_unit(values):
        return unit
    interval = _typical_interval(values)
    if interval < 1000 and max(values) * NANOSECONDS < _LATEST:
        return NANOSECONDS
    return next((unit for unit in _UNITS if 0 < interval * unit < _LONGEST_PERIOD), 1)


def _is_image(word: str) -> bool:
    return PurePosixPath(word).suffix.lower() in IMAGE_SUFFIXES


def listed_images(index: Path, folder: Path, unit: int = 0) -> Stamped:
    """An index whose lines are a time and a file name."""
    _, rows = without_header(read_rows(index))
    rows = [(n, f[::-1] if len(f) == 2 and _is_image(f[0]) else f) for n, f in rows]
    for line, fields in rows:
        is_image = [_is_image(word) for word in fields[1:]]
        # A name may have spaces, but a time with separators between its digits looks the same.
        split_time = len(fields) > 2 and fields[1].isdecimal()
        split_time = split_time and not os.path.isfile(folder / " ".join(fields[1:]))
        if sum(is_image) != 1 or not is_image[-1] or split_time:
            raise InputError(f"{index}, line {line}: expected a time, an image's name, and no more")
    stamps = parse_stamps(index, [(line, fields[0]) for line, fields in rows], unit)
    paths = (folder / " ".join(fields[1:]).replace("\\", "/") for _, fields in rows)
    return list(zip(stamps, paths, strict=True))


def associated_images(index: Path) -> tuple[Stamped, list[Path]]:
    """Images and their depth, from lines of two times and file names in either order."""
    (_, rows), texts, images, depths = without_header(read_rows(index)), [], [], []
    for line, fields in rows:
        if [_is_image(word) for word in fields] != [False, True, False, True]:
            raise InputError(f"{index}, line {line}: expected `time image time depth`")
        halves = sorted((fields[:2], fields[2:]), key=lambda half: "depth" in half[1].lower())
        (time, image), (_, depth) = halves
        texts.append((line, time))
        images.append(index.parent / image.replace("\\", "/"))
        depths.append(index.parent / depth.replace("\\", "/"))
    return list(zip(parse_stamps(index, texts), images, strict=True)), depths


def read_times(path: Path, images: Sequence[Path] = ()) -> tuple[list[int], list[str]]:
    """A `times.txt`'s stamps, and each line's image if the lines name them."""
    stems, (_, rows) = {image.stem: image.name for image in images}, without_header(read_rows(path))
    texts, names = [], []
    for line, fields in rows:
        words = [word.replace("\\", "/") for word in fields]
        named = [word for word in words if _is_image(word)]
        rest = [word for word in words if word not in named]
        if (
            not _DATE.fullmatch(" ".join(rest))
            and len(rest) > 1
            and _is_a_label(rest[0], rest[1], stems)
        ):
            named += [stems[rest[0]]] if rest[0] in stems and not named else []
            rest = rest[1:2]  # what follows the time, such as the exposure, is of no use here
        texts.append((line, " ".join(rest)))
        names += [PurePosixPath(name).name for name in named[:1]]
    return parse_stamps(path, texts), names if len(names) == len(texts) else []


def _is_a_label(first: str, second: str, stems: dict[str, str]) -> bool:
    """Whether a line starts with an image's number. `1,5` is rather a time with a decimal comma."""
    exact = "." in second or (len(second) > 9 and second.isdecimal())
    return (first.isdecimal() or first in stems) and exact and len(second) + 9 > len(first)


def with_listed_times(images: list[Path], path: Path) -> Stamped:
    stamps, names = read_times(path, images)
    if len(stamps) != len(images):
        raise InputError(f"{path} has {len(stamps)} times for {len(images)} images")
    if not names:
        return list(zip(stamps, images, strict=True))
    if missing := {image.name for image in images} - set(names):
        raise InputError(f"{path} has no time for {min(missing)}")
    return [(stamp, images[0].with_name(name)) for stamp, name in zip(stamps, names, strict=True)]


def times_in_names(images: list[Path]) -> Stamped | None:
    """In order of time, if every name holds one."""
    stems = [image.stem for image in images]
    for read in (_dates_in, _numbers_in, _bare_nanoseconds):
        stamps = read(stems) if stems else None
        if stamps and len(set(stamps)) == len(images):
            return sorted(zip(stamps, images, strict=True))
    return None


def _dates_in(stems: list[str]) -> list[int] | None:
    """Only with fractions of a second: without, they are photos rather than a camera's stream."""
    found = [_DATE.search(stem) for stem in stems]
    dates = [_date(each[0]) for each in found if each and len(each[7] or "") in (3, 6, 9)]
    return [date or 0 for date in dates] if len(dates) == len(stems) and all(dates) else None


def _numbers_in(stems: list[str]) -> list[int] | None:
    short = [each for stem in stems if (each := _SHORT_DECIMAL.fullmatch(stem))]
    found = short or [each for stem in stems if (each := _LONG_NUMBER.search(stem))]
    if len(found) < len(stems) or all(_LIKE_A_DATE.match(each[1]) for each in found):
        return None
    parts = [(each[1], "".join(each.groups("")[1:])) for each in found]
    values = [Decimal(f"{whole}.{fraction}") for whole, fraction in parts]
    fractions = [fraction for _, fraction in parts]
    # A program that prints seconds and nanoseconds apart often leaves the second unpadded.
    if max(map(len, fractions)) >= 8 and not any(re.match(r"0\d", each) for each in fractions):
        unpadded = [Decimal(f"{whole}.{fraction:0>9}") for whole, fraction in parts]
        values = min(unpadded, values, key=_unevenness)
    # Short ones may as well be chapter and page.
    even = len(values) > 2 and _unevenness(values) < _EVEN_INTERVALS
    unit = NANOSECONDS * even if short else _calendar_unit(values)
    return [round(value * unit) for value in values] if unit else None


def _bare_nanoseconds(stems: list[str]) -> list[int] | None:
    """Since a machine or a simulation started. Only their even pace tells them from ids."""
    if len(stems) < 3 or not all(re.fullmatch(r"[0-9]{1,18}", stem) for stem in stems):
        return None
    values = [Decimal(stem) for stem in stems]
    at_a_cameras_pace = 2 * 10**6 <= _typical_interval(values) < _LONGEST_PERIOD
    even = at_a_cameras_pace and _unevenness(values) < _EVEN_INTERVALS
    return [int(value) for value in values] if even else None


def _unevenness(values: Sequence[Decimal]) -> float:
    intervals = [float(b - a) for a, b in pairwise(sorted(values))] or [0.0]
    return round(pstdev(intervals) / max(median_low(intervals), 1e-9), 6)
