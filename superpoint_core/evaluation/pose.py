"""Relative pose from pairs of frames of a sequence with ground truth."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method, require_descriptors
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import match
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import size_of
from superpoint_core.geometry.poses import rotation_angle
from superpoint_core.grey import to_grey
from superpoint_core.sources.base import Source
from superpoint_core.sources.opening import readable_frames
from superpoint_core.sources.trajectories import Trajectory

_STRIDE, _GAPS = 2, (6, 8, 10, 12)
_MIN_METRES, _MAX_RADIANS = 0.1, 0.6
THRESHOLDS = (5, 10, 20)
_ITERATIONS = (1000, 10000)


@dataclass(frozen=True)
class _View:
    pose: Array | None
    camera: Camera
    features: list[Features]


def evaluate_pose(source: Source, truth: Trajectory, methods: list[Method], draws: int) -> Report:
    require_descriptors(methods)
    errors: dict[str, list[float]] = {method.name: [] for method in methods}
    recent: deque[_View] = deque(maxlen=max(_GAPS))
    total = source.count and -(-source.count // _STRIDE)
    frames = islice(readable_frames(source), 0, None, _STRIDE)
    for frame in tqdm(frames, "frames", total, disable=None):
        if frame.camera is None:
            raise InputError("relative pose needs the camera's calibration: give --calibration")
        grey = to_grey(frame.image)
        camera = frame.camera.fitted_to(size_of(grey))
        view = _View(truth.at(frame.stamp), camera, [method.extract(grey) for method in methods])
        for earlier in (recent[-gap] for gap in _GAPS if gap <= len(recent)):
            if view.pose is None or earlier.pose is None:
                continue
            motion = np.linalg.inv(view.pose) @ earlier.pose
            moved, turned = np.linalg.norm(motion[:3, 3]), rotation_angle(motion[:3, :3])
            if moved >= _MIN_METRES and turned <= _MAX_RADIANS:
                for method, a, b in zip(methods, earlier.features, view.features, strict=True):
                    ends = matched_pixels(a, b, method, (earlier.camera, camera))
                    errors[method.name] += pose_errors(
                        *ends, camera.intrinsics, motion, draws, _ITERATIONS
                    )
        recent.append(view)
    pairs = len(errors[methods[0].name]) // draws
    if not pairs:
        raise InputError("no pair of frames has ground truth, moves 0.1 m and turns under 0.6 rad")
    results = {
        name: {"pose_auc": {str(t): metrics.auc(values, t) for t in THRESHOLDS}}
        for name, values in errors.items()
    }
    protocol = [
        f"{pairs} pairs: of every {_STRIDE}nd frame, those {_GAPS} apart that move at least "
        f"{_MIN_METRES} m and turn at most {_MAX_RADIANS} rad.",
        f"Mutual nearest neighbours, PoseLib at 1 px, {draws} draw(s); the error is the larger of "
        "the rotation and translation-direction errors.",
    ]
    rows = [[name, *result["pose_auc"].values()] for name, result in results.items()]
    table = Table("Pose AUC", ["method", *(f"@{t} deg" for t in THRESHOLDS)], rows)
    curves = {name: metrics.cumulative_curve(values, 20) for name, values in errors.items()}
    plot = Plot("Pose accuracy", "error (degrees)", "share of pairs", curves)
    return Report("Relative pose", protocol, {"pairs": pairs, "results": results}, [table], [plot])


def matched_pixels(
    first: Features, second: Features, method: Method, cameras: tuple[Camera, Camera]
) -> tuple[Array, Array]:
    """Both ends of the mutual matches, undistorted, in the second camera's pinhole."""
    if method.refines:
        matches = match(first, second, refine=True, verify=False, ratio=1, max_distance=2)
        start, end = matches.previous_keypoints, matches.keypoints
    else:
        i, j = metrics.mutual_matches(first, second, method.binary)
        start, end = first.keypoints[i], second.keypoints[j]
    rays = cameras[0].normalise(start), cameras[1].normalise(end)
    ends = np.stack(rays) * cameras[1].intrinsics[:2] + cameras[1].intrinsics[2:]
    start, end = ends[:, np.isfinite(ends).all(axis=(0, 2))]
    return start, end


def pose_errors(
    start: Array,
    end: Array,
    intrinsics: Array,
    motion: Array,
    draws: int,
    iterations: tuple[int, int],
) -> list[float]:
    if len(start) < 5:
        return [np.inf] * draws
    try:
        import poselib
    except ImportError as error:
        # Another solver's figures could not be set beside the published ones.
        raise InputError("`eval pose` needs PoseLib, which has no wheel for ARM Linux") from error
    pinhole = {"model": "PINHOLE", "width": 0, "height": 0, "params": intrinsics.tolist()}
    limits, errors = dict(zip(("min_iterations", "max_iterations"), iterations, strict=True)), []
    for seed in range(draws):
        options = {"max_epipolar_error": 1.0, "seed": seed, **limits}
        pose, _ = poselib.estimate_relative_pose(start, end, pinhole, pinhole, options, {})
        lengths = np.linalg.norm(pose.t) * np.linalg.norm(motion[:3, 3])
        direction = np.arccos(np.clip(pose.t @ motion[:3, 3] / max(lengths, 1e-12), -1, 1))
        errors.append(np.degrees(max(direction, rotation_angle(pose.R.T @ motion[:3, :3]))))
    return errors
