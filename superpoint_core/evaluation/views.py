"""Relative pose on listed pairs of images whose poses are exact."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from superpoint_core.errors import InputError
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method, require_descriptors
from superpoint_core.evaluation.pose import THRESHOLDS, matched_pixels, pose_errors
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.frontend.features import Features
from superpoint_core.grey import to_grey
from superpoint_core.sources.colmap_models import PairedViews
from superpoint_core.sources.image_files import read_image

_ITERATIONS = (100, 1000)
_NEAR_LINE = 2.0  # px; farther matches are wrong rather than inexact
_KEPT_IMAGES = 256


def evaluate_views(scenes: list[PairedViews], methods: list[Method], draws: int) -> Report:
    require_descriptors(methods)
    results: dict[str, dict[str, Any]] = {}
    curves = {}
    for method in methods:
        progress = tqdm(scenes, method.name, unit="scene", disable=None)
        measured = {scene.name: measure_scene(scene, (method, method), draws) for scene in progress}
        by_scene = {
            name: {
                "pose_auc": {str(t): metrics.auc(errors, t) for t in THRESHOLDS},
                "epipolar_error_px": offset,
            }
            for name, (errors, offset) in measured.items()
        }
        results[method.name] = {
            "pose_auc": {
                str(t): metrics.mean(metrics.auc(errors, t) for errors, _ in measured.values())
                for t in THRESHOLDS
            },
            "epipolar_error_px": metrics.mean(offset for _, offset in measured.values()),
            "scenes": by_scene,
        }
        every = [error for errors, _ in measured.values() for error in errors]
        curves[method.name] = metrics.cumulative_curve(every, max(THRESHOLDS))
    pairs = sum(len(scene.pairs) for scene in scenes)
    protocol = [
        f"{pairs} listed pairs in {len(scenes)} scene(s), which count equally.",
        f"Mutual nearest neighbours, PoseLib at 1 px with {_ITERATIONS[0]} to {_ITERATIONS[1]} "
        f"iterations, {draws} draw(s); the error is the larger of the rotation and "
        "translation-direction errors.",
        f"Epipolar error is the median distance of the matches within {_NEAR_LINE:g} px of their "
        "true line.",
    ]
    columns = ["method", *(f"@{t} deg" for t in THRESHOLDS), "epipolar error, px"]
    rows = [[n, *r["pose_auc"].values(), r["epipolar_error_px"]] for n, r in results.items()]
    each = [[n, *(s["pose_auc"]["5"] for s in r["scenes"].values())] for n, r in results.items()]
    tables = [
        Table("Pose AUC", columns, rows),
        Table("AUC@5 deg by scene", ["method", *(scene.name for scene in scenes)], each),
    ]
    plot = Plot("Pose accuracy", "error (degrees)", "share of pairs", curves)
    return Report("Relative pose", protocol, {"pairs": pairs, "results": results}, tables, [plot])


def _extract(method: Method, path: Path) -> Features:
    return method.extract(to_grey(read_image(path)))


def measure_scene(
    scene: PairedViews, methods: tuple[Method, Method], draws: int
) -> tuple[list[float], float]:
    """Each pair's pose errors, and the median distance of matches from their true lines.

    `methods` are those of a pair's first image and of its second.
    """
    extract = lru_cache(_KEPT_IMAGES)(_extract)
    errors, offsets = [], []
    for first, second in scene.pairs:
        motion = second.from_world @ np.linalg.inv(first.from_world)
        if np.linalg.norm(motion[:3, 3]) < 1e-9:
            raise InputError(
                f"{first.path} and {second.path.name} were taken from one place, "
                "so they have no direction of motion: take the pair out of pairs.txt"
            )
        a, b = extract(methods[0], first.path), extract(methods[1], second.path)
        cameras = first.camera.fitted_to(a.image_size), second.camera.fitted_to(b.image_size)
        start, end = matched_pixels(a, b, methods[0], cameras)
        intrinsics = cameras[1].intrinsics
        errors += pose_errors(start, end, intrinsics, motion, draws, _ITERATIONS)
        distances = metrics.epipolar_distances(start, end, motion, intrinsics)
        offsets += distances[distances < _NEAR_LINE].tolist()
    return errors, float(np.median(offsets)) if offsets else float("nan")
