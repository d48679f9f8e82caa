"""What the user says about the rig, applied to each frame, offline and in the node alike."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.frame import Frame
from superpoint_core.sources.base import RigSettings
from superpoint_core.sources.calibration.files import read_calibration
from superpoint_core.sources.calibration.rig import Calibration


def given_calibration(settings: RigSettings, source: Path = Path()) -> Calibration | None:
    if not settings.calibration:
        if settings.right_calibration:
            raise InputError("right_calibration needs calibration, for the left camera, too")
        return None
    right = Path(settings.right_calibration).expanduser() if settings.right_calibration else None
    colour_only = not any(source.glob("image_*0")) and any(source.glob("image_*2"))
    in_colour = colour_only or re.search(r"image_0?2(/|$)", source.as_posix())
    return read_calibration(Path(settings.calibration).expanduser(), right, 2 if in_colour else 0)


def holds_both_views(frame: Frame, calibration: Calibration | None) -> bool:
    """Whether the image has the shape of two calibrated ones beside each other."""
    if calibration is None or calibration.right is None or not all(calibration.left.size):
        return False
    (width, height), shape = calibration.left.size, frame.image.shape
    return bool(abs(shape[1] * height / (shape[0] * width) - 2) < 0.02)


def split_views(frame: Frame) -> Frame:
    if frame.image.shape[1] % 2:
        raise InputError(f"side_by_side needs an even width, not {frame.image.shape[1]}")
    left, right = map(np.ascontiguousarray, np.hsplit(frame.image, 2))
    return replace(frame, image=left, right=right)
