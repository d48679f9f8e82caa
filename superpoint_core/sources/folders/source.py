"""Frames from a folder of image files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Frame, Mode
from superpoint_core.sources.base import Source, SourceSettings, from_start
from superpoint_core.sources.folders.layout import Layout
from superpoint_core.sources.folders.pose_files import read_pose_files
from superpoint_core.sources.folders.recognition import recognise
from superpoint_core.sources.image_files import quarter_turns_of, read_depth, read_image
from superpoint_core.sources.registration import seen_from_the_same_place
from superpoint_core.sources.trajectories import Trajectory


def open_folder(folder: Path, settings: SourceSettings) -> Source:
    layout = recognise(folder, settings)
    modes = [each for each in layout.partners if settings.mode in ("auto", each)]
    mode: Mode = modes[0] if modes else "mono"
    partners = layout.partners.get(mode) or [None] * len(layout.images)
    if mode != "mono" and None in partners:
        layout.notes.append(f"{partners.count(None)} images have no partner, so no depth")

    def frames(start: float = 0.0) -> Iterator[Frame | BadFrame]:
        entries = from_start(zip(layout.images, partners, strict=True), start, lambda e: e[0][0])
        return (_frame(layout, mode, *image, partner) for image, partner in entries)

    origins = {"layout": layout.name, "times": layout.times}
    if first := next(filter(None, partners), None):
        origins["right" if mode == "stereo" else "depth"] = str(first.parent)
    if layout.calibration:
        origins["calibration"] = layout.calibration.origin
    truths = (folder / "groundtruth_cam.tum", *layout.ground_truths)
    return Source(
        frames,
        len(layout.images),
        mode,
        next((path for path in truths if path.exists()), None),
        layout.notes,
        origins,
        [stamp for stamp, _ in layout.images],
        layout.calibration.body_from_camera if layout.calibration else None,
        imu=layout.imu,
        frame_id=layout.frame_id,
        transforms=layout.transforms,
        own_poses=partial(_own_poses, layout),
        frames_from=frames,
    )


def _frame(
    layout: Layout, mode: Mode, stamp: int, path: Path, partner: Path | None
) -> Frame | BadFrame:
    try:
        frame = Frame(
            stamp,
            read_image(path),
            layout.frame_id,
            name=path.name,
            depth_unit=layout.depth_unit,
            quarter_turns=quarter_turns_of(path),
        )
    except InputError as error:
        return BadFrame(str(error))
    frame = layout.calibration.applied_to(frame) if layout.calibration else frame
    try:
        if partner and mode == "stereo":
            return replace(frame, right=read_image(partner))
        depth = read_depth(partner) if partner else None
    except InputError as error:
        layout.notes.append(f"no depth for one frame: {error}")
        return frame
    if depth is not None and layout.depth_camera and frame.camera:
        depth = seen_from_the_same_place(depth, layout.depth_camera, frame.camera)
    return replace(frame, depth=depth)


def _own_poses(layout: Layout, path: Path) -> Trajectory | None:
    if path.is_dir():
        return read_pose_files(path, layout.images)
    return layout.read_poses(path) if layout.read_poses else None
