"""The report of a replay: one column for each method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.evaluation.paths import HELD_DEGREES, HELD_METRES
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.report import TRUTH, Plot, Report, Table

MEANINGS = {
    "frames": "Frames processed.",
    "median_keypoints": "Keypoints in a frame.",
    "median_coverage": "Share of an 8x8 grid's cells that hold a keypoint.",
    "median_latency_ms": "From image to tracks and depth, without reading or writing.",
    "p99_latency_ms": "One frame in a hundred takes longer. Warming up is left out.",
    "median_slam_ms": "From image to pose, features included, without the wait for mapping.",
    "median_keypoints_with_depth": "Keypoints whose depth was measured.",
    "median_matches": "Matches to the previous frame that fit one camera motion.",
    "median_inlier_rate": "Share of the candidate matches that do.",
    "mean_track_length": "Frames in which a track is seen.",
    "matches_within_4px_of_epipolar_line": "Share of matches that agree with the true motion.",
    "lost_frames": "Frames for which the back-end found no pose.",
    "localized_share": "Share of the frames that have a pose in the map.",
    "keyframes": "Views that the map keeps.",
    "loop_closures": "Places that were seen again, and tied to their earlier visit.",
    "maps": "Maps started. At each after the first, the motion while it was lost is missing.",
    "map_corrections": "Closed loops, merged maps and adjustments of the whole map.",
    "held": f"Largest share of frames that one alignment puts within {HELD_METRES} m and "
    f"{HELD_DEGREES:g} degrees of the truth. Higher is better.",
    "ate_m": "RMS error of position, once the whole path is aligned. Lower is better.",
    "odometry_ate_m": "The same error of the odometry, which no loop corrects.",
    "rpe_m": "RMS error of the move from one pose to the next.",
    "rpe_degrees": "RMS error of the turn from one pose to the next.",
}


def replay_report(
    source: str,
    runs: Mapping[str, RunStatistics],
    protocol: list[str],
    picture: Array | None,
    more: Mapping[str, Any] | None = None,
) -> Report:
    """`more` are figures that the command adds to its only run."""
    summaries = {name: {**run.summary(), **(more or {})} for name, run in runs.items()}
    lengths = {
        name: (np.arange(1, 101), run.track_ages[:100] / run.track_ages[0])
        for name, run in runs.items()
        if run.track_ages[0]
    }
    plots = [Plot("Track lengths", "frames", "share of tracks at least this long", lengths)]
    plots *= bool(lengths)
    paths = {name: run.path for name, run in runs.items() if run.path and run.path.is_measured}
    if paths:
        planar = {name: path.in_plane() for name, path in paths.items()}
        truth = max((true for _, true in planar.values()), key=lambda true: true.size)
        curves = {TRUTH: tuple(truth)} | {name: tuple(own) for name, (own, _) in planar.items()}
        errors = {name: path.errors_over_time() for name, path in paths.items()}
        start = min(seconds[0] for seconds, _ in errors.values())
        timed = {name: (seconds - start, error) for name, (seconds, error) in errors.items()}
        plots[:0] = [
            Plot("Trajectory, aligned with the truth", "m", "m", curves, equal_axes=True),
            Plot("Error of position over time", "s", "m", timed),
        ]
    caption = "The last frame's tracks: orange when young, green when old. New points are blue."
    pictures = [] if picture is None else [(caption, picture)]
    data = {"results": summaries}
    return Report(f"Replay of {source}", protocol, data, _tables(summaries), plots, pictures)


def imu_sentence(imu: Mapping[str, Any] | None) -> str:
    """Of the summary's `imu`."""
    if imu is None:
        return ""
    text = f"The IMU was used in {imu['used_share']:.0%} of the frames."
    for sensor, unit in (("gyroscope", "rad/s"), ("accelerometer", "m/s²")):
        if bias := imu[f"{sensor}_bias"]:
            text += f" The {sensor}'s bias is {', '.join(f'{each:.3f}' for each in bias)} {unit}."
    if imu["time_shift_s"] is not None:
        text += f" Its time shift is {1000 * imu['time_shift_s']:.1f} ms."
    return text


def _tables(summaries: Mapping[str, Mapping[str, Any]]) -> list[Table]:
    """The figures that all have, then those that only some have, so that no cell is empty."""
    groups: dict[tuple[str, ...], list[str]] = {tuple(summaries): []}
    for key in MEANINGS:
        if names := tuple(name for name, each in summaries.items() if each.get(key) is not None):
            groups.setdefault(names, []).append(key)
    return [
        Table(
            "Summary" if len(names) == len(summaries) else f"Only for {' and '.join(names)}",
            ["figure", *names],
            [[key.replace("_", " "), *(_figure(summaries[n], key) for n in names)] for key in keys],
            [MEANINGS[key] for key in keys],
        )
        for names, keys in groups.items()
    ]


def _figure(summary: Mapping[str, Any], key: str) -> Any:
    is_count = key.startswith(("median_keypoints", "median_matches"))
    return round(summary[key]) if is_count else summary[key]
