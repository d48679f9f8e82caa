"""Frames from a folder of image files."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Frame
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.folders.layouts import Layout, recognise
from superpoint_core.sources.image_files import quarter_turns_of, read_image
from superpoint_core.sources.pairing import Timed, paired


def open_folder(folder: Path, settings: SourceSettings) -> Source:
    layout = recognise(folder, settings)
    if not layout.images:
        raise InputError(f"{folder} holds no images, bag files or known data-set layout")
    mode = layout.mode if settings.mode == "auto" else settings.mode
    mode = mode if mode == layout.mode else "mono"
    partners: list[Path | None] = [None] * len(layout.images)
    notes = _about_several_series([path for _, path in layout.images])
    if mode != "mono":
        partners = _partners(layout, settings.sync_tolerance)
        if None in partners:
            notes.append(f"{partners.count(None)} images have no partner, so no depth")

    def frames() -> Iterator[Frame | BadFrame]:
        for (stamp, path), partner in zip(layout.images, partners, strict=True):
            try:
                image = read_image(path)
            except InputError as error:
                yield BadFrame(str(error))
                continue
            other = None
            try:
                other = read_image(partner) if partner else None
            except InputError as error:
                notes.append(f"no depth for one frame: {error}")
            frame = Frame(
                stamp,
                image,
                right=other if mode == "stereo" else None,
                depth=other if mode == "rgbd" else None,
                name=path.name,
                depth_unit=layout.depth_unit,
                quarter_turns=quarter_turns_of(path),
            )
            yield layout.calibration.applied_to(frame) if layout.calibration else frame

    truths = (folder / name for name in ("groundtruth_cam.tum", *layout.ground_truths))
    origins = {"layout": layout.name, "times": layout.times}
    if layout.calibration:
        origins["calibration"] = layout.calibration.origin
    return Source(
        frames,
        len(layout.images),
        mode,
        next((path for path in truths if path.is_file()), None),
        notes,
        origins,
        [stamp for stamp, _ in layout.images],
        layout.calibration.body_from_camera if layout.calibration else None,
        imu=layout.imu,
    )


def _about_several_series(paths: list[Path]) -> list[str]:
    """Colour and depth, or left and right, in one folder would pass for one erratic camera."""
    names_by_number = defaultdict(list)
    for path in paths:
        if numbers := re.findall(r"\d+", path.stem):
            names_by_number[numbers[-1]].append(path.name)
    shared = [names for names in names_by_number.values() if len(names) > 1]
    # Many files to a number are one series whose last number is not its count, as in 12.25.png.
    if len(shared) < 2 or sum(map(len, shared)) < 0.9 * len(paths) or len(shared[0]) > 4:
        return []
    return [
        f"the folder seems to hold several series ({', '.join(shared[0])}), and all are read as "
        "one camera's frames; give a folder that holds one"
    ]


def _partners(layout: Layout, tolerance: float) -> list[Path | None]:
    if layout.same_stamps:  # which need not all differ
        return list(layout.same_stamps)
    in_order = sorted(layout.images), sorted(layout.partners)
    images, others = ([Timed(stamp, stamp, path) for stamp, path in each] for each in in_order)
    chosen = {image.stamp: other for image, other in paired(images, others, tolerance)}
    return [chosen[stamp] for stamp, _ in layout.images]
