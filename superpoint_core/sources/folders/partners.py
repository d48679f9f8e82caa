"""Finding each image's right or depth image."""

from pathlib import Path

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.folders.layout import NO_TIMES, Layout, timed_layout
from superpoint_core.sources.folders.series import by_numbers
from superpoint_core.sources.folders.times import Stamped
from superpoint_core.sources.image_files import read_depth
from superpoint_core.sources.pairing import Timed, paired


def by_times(images: Stamped, others: Stamped, settings: SourceSettings) -> list[Path | None]:
    first, second = ([Timed(t, t, path) for t, path in sorted(each)] for each in (images, others))
    chosen = {image.stamp: other for image, other in paired(first, second, settings.sync_tolerance)}
    return [chosen[stamp] for stamp, _ in images]


def partners_among(
    layout: Layout, others: list[Path], settings: SourceSettings
) -> list[Path | None]:
    """By equal names, else by their own times, else by the names' numbers, else in order."""
    by_stem = {path.stem: path for path in others}
    folder, own_times = others[0].parent, settings.parse({})
    same_names = [by_stem.get(path.stem) for path in layout.paths]
    if None not in same_names:
        return same_names
    if folder != layout.paths[0].parent or layout.times == "the files' names":
        timed = timed_layout("", others, folder, own_times)
        first = layout
        if layout.times == NO_TIMES:  # `--fps` may have set aside the times in the names
            first = timed_layout("", layout.paths, layout.paths[0].parent, own_times)
        if NO_TIMES not in (first.times, timed.times):
            return by_times(first.images, timed.images, settings)
    if any(numbered := by_numbers(layout.paths, others)):
        return numbered
    if len(others) != len(layout.images):
        raise InputError(
            f"the {len(others)} files in {folder} cannot be matched with the {len(layout.images)} "
            "images: give both the same numbers in their names, or times"
        )
    layout.notes.append(f"the names in {folder} share no numbers with the images'; paired in order")
    return list(others)


def holds_depth(path: Path) -> bool:
    """Not a picture of it, for people to look at."""
    try:
        depth = read_depth(path)
    except InputError:
        return False
    return depth.ndim == 2 and depth.dtype != np.uint8
