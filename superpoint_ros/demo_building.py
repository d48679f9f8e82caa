"""`make demo` with no source: maps the rendered building, then localises in other light."""

import json
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.errors import InputError
from superpoint_core.evaluation.paths import alignment, with_gaps
from superpoint_core.exports.drawing import captioned, draw_paths
from superpoint_core.exports.point_clouds import read_ply
from superpoint_core.files import write_atomically
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources import building
from superpoint_core.sources.trajectories import Trajectory, read_trajectory

OUT = Path("out", "building")
_SHOWN_FRAME = 62  # of the evening's walk
_WALLS = 0.9  # metres above and below the camera, so that floor and ceiling are left out


def run(flags: Sequence[str]) -> int:
    """`flags` go to both commands."""
    day, evening = OUT / "day", OUT / "evening"
    for words in (
        ["slam", "building", "--out", str(day)],
        ["localize", "building-evening", "--map", str(day / "map.spmap"), "--out", str(evening)],
    ):
        words += ["--overwrite", *flags]
        print(f"\n$ superpoint {shlex.join(words)}", flush=True)
        if code := subprocess.call([sys.executable, "-m", "superpoint_core", *words]):
            return code
    show(day, evening, OUT / "demo.png")
    return 0


def show(day: Path, evening: Path, picture: Path) -> None:
    mapping, localising = (json.loads((f / "summary.json").read_bytes()) for f in (day, evening))
    if not localising["poses"]:
        raise InputError("the second walk was not found in the map, so there is nothing to draw")
    mapped, found = (read_trajectory(folder / "trajectory.tum") for folder in (day, evening))
    walks = building.short_loop(), building.evening_walk()
    # Only the map is aligned with the truth, so a wrong place in it would show as an error.
    motion, _ = alignment(mapped.poses[:, :3, 3], _true_positions(mapped, walks[0]), False)
    errors = np.linalg.norm(
        (motion @ found.poses)[:, :3, 3] - _true_positions(found, walks[1]), axis=1
    )
    upright = np.eye(3) if mapping["z_up"] else BODY_FROM_OPTICAL[:3, :3]
    points = read_ply(day / "map.ply") @ upright.T
    closed = [mapped.at(round(later * NANOSECONDS)) for later, _ in mapping["loops"]]
    loops = np.reshape([pose[:3, 3] for pose in closed if pose is not None], (-1, 3))
    curves = {"mapping, with depth": mapped, "localising, one camera": found}
    plan = draw_paths(
        {name: (_positions(path) @ upright.T)[:, :2].T for name, path in curves.items()},
        "The map from above",
        points[np.abs(points[:, 2]) < _WALLS, :2].T,
        {"loop closed": (loops @ upright.T)[:, :2].T} if len(loops) else None,
    )
    canvas = np.hstack([plan, _same_place(*walks, len(plan))])
    write_atomically(picture, cv2.imencode(picture.suffix, canvas)[1].tobytes())
    print(
        f"\nmapped:     {mapping['keyframes']} keyframes, {len(loops)} loop closure(s), "
        f"{100 * mapping['ate_m']:.0f} cm from the truth (RMS)\n"
        f"localised:  {localising['poses']} of {localising['frames']} frames, "
        f"{100 * np.sqrt(np.mean(errors**2)):.0f} cm from the truth (RMS)\n"
        f"picture:    {picture}\n"
        f"in 3D:      {day / 'report.html'} and {evening / 'report.html'}"
    )


def _true_positions(path: Trajectory, recording: building.Recording) -> Array:
    return np.array([recording.walk.pose_at(each - building.START)[:3, 3] for each in path.seconds])


def _positions(path: Trajectory) -> Array:
    """With NaN wherever a frame has no pose."""
    period = np.median(np.diff(path.seconds)) if len(path.seconds) > 1 else 1
    gaps = np.flatnonzero(np.diff(path.seconds) > 1.5 * period) + 1
    return with_gaps(np.split(path.poses[:, :3, 3], gaps))


def _same_place(day: building.Recording, evening: building.Recording, height: int) -> Array:
    """One place as each walk saw it."""
    nearest = np.linalg.norm(day.true_path()[1] - evening.pose(_SHOWN_FRAME), axis=(1, 2)).argmin()
    views = []
    for recording, index, text in (
        (day, nearest, "mapping, by day"),
        (evening, _SHOWN_FRAME, "localising, by lamplight"),
    ):
        image = cv2.resize(
            recording.frame(int(index)).image, (285, 214), interpolation=cv2.INTER_AREA
        )
        views.append(captioned(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR), text))
    column = np.vstack(views)
    return cv2.resize(column, (column.shape[1], height))
