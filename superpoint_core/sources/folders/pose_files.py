"""Ground truth as one file for each image, holding a 4x4 matrix from camera to world."""

import re
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import read_table, read_text
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.folders.series import by_numbers
from superpoint_core.sources.folders.times import Stamped
from superpoint_core.sources.pose_tables import are_rigid
from superpoint_core.sources.trajectories import Trajectory


def read_pose_files(folder: Path, images: Stamped) -> Trajectory:
    files = [path for path in folder.glob("[!.]*.txt") if re.search("[0-9]", path.stem)]
    files = [path for path in files if "pose" in path.name] or files
    matched = zip(images, by_numbers([path for _, path in images], files), strict=True)
    read = ((stamp, _pose_in(file)) for (stamp, _), file in matched if file)
    if not (known := [(stamp, pose) for stamp, pose in read if pose is not None]):
        raise InputError(f"{folder} holds no poses in files that are numbered like the images")
    stamps, poses = zip(*known, strict=True)
    return Trajectory(np.array(stamps) / NANOSECONDS, np.array(poses))


def _pose_in(path: Path) -> Array | None:
    """None where the data set's own tracking failed, which it marks with infinities."""
    if re.search("inf|nan", read_text(path).lower()):
        return None
    rows = read_table(path, 4)
    if len(rows) not in (3, 4) or not are_rigid(rows) or rows[3:, :3].any():
        raise InputError(f"{path}: expected a 4x4 matrix with a rotation and a position")
    return np.vstack([rows[:3], [0, 0, 0, 1]])
