"""Series of numbered files: telling them apart in one folder, and matching them across two."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

Numbers = tuple[int, ...]
# A digit after one of these names a camera; any other counts frames.
_FRAME_NUMBER = re.compile(r"((?:cam|camera|infra|fisheye)[0-9](?![0-9]))|[0-9]+")
_SENSOR_WORDS = re.compile(r"left|right|cam|infra|fisheye|depth|disp|rgb|colou?r|mask|seg|normal")


def frame_numbers(paths: Sequence[Path]) -> list[Numbers]:
    """The numbers in each name, less those that all names share, such as the 0 of `cam0`."""
    numbers = [tuple(int(run[-30:]) for run in re.findall("[0-9]+", path.stem)) for path in paths]
    if len(set(map(len, numbers))) != 1:
        return numbers
    varying = [len(set(column)) > 1 for column in zip(*numbers, strict=True)]
    if not any(varying):
        return [each[-1:] for each in numbers]
    return [tuple(n for n, kept in zip(each, varying, strict=True) if kept) for each in numbers]


def by_numbers(images: Sequence[Path], others: Sequence[Path]) -> list[Path | None]:
    known = dict(zip(frame_numbers(others), others, strict=True))
    if len(known) < len(others):
        return [None] * len(images)
    return [known.get(key) for key in frame_numbers(images)]


def parallel_series(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """By their names' pattern, those that show the same moments; empty for one camera's frames."""
    groups = defaultdict(list)
    for path in paths:
        groups[_FRAME_NUMBER.sub(lambda found: found[1] or "#", path.name.lower())].append(path)
    longest = max(groups.values(), key=len, default=[])
    series = {
        pattern: files
        for pattern, files in groups.items()
        if 2 * len(files) > len(longest) > 1
        and 2 * by_numbers(files, longest).count(None) < len(files)
    }
    if len(series) < 2:
        return {}
    # Takes that follow each other, such as day_1 ... night_1 ..., are one camera's.
    first = next(iter(series.values()))
    in_turn = paths.index(first[-1]) - paths.index(first[0]) >= len(first)
    sensors = {tuple(_SENSOR_WORDS.findall(pattern)) for pattern in series}
    cameras = {tuple(re.findall("[0-9]", pattern)) for pattern in series}
    return series if in_turn or len(sensors) > 1 or len(cameras) > 1 else {}
