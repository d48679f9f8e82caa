"""Matching of photos against rotated, scaled, blurred, noisy and darkened copies of themselves."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method, require_descriptors
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.frontend.features import Features
from superpoint_core.geometry import homographies as geometry
from superpoint_core.training.noise import motion_blurred, to_bytes

# A small turn and shift under every change, so that no method gains from identical pixel grids.
_NUDGE = geometry.translation(3.4, -2.3) @ geometry.rotation(0.03)
_SHOT_NOISE_GAIN, _READ_NOISE = 2000, 1.5 / 255


def _warped(image: Array, linear: Array) -> tuple[Array, Array]:
    size = geometry.size_of(image)
    warp = geometry.about_centre(linear @ _NUDGE, size)
    return cv2.warpPerspective(image, warp, size, borderValue=(float(image.mean()),)), warp


def _rotated(image: Array, degrees: float, _: Generator) -> tuple[Array, Array]:
    return _warped(image, geometry.rotation(np.radians(degrees) - 0.03))


def _scaled(image: Array, factor: float, _: Generator) -> tuple[Array, Array]:
    smooth = cv2.GaussianBlur(image, (0, 0), 0.01 + 0.45 * np.sqrt(factor**2 - 1))
    return _warped(smooth, geometry.scaling(1 / factor, 1 / factor))


def _blurred(image: Array, length: float, random: Generator) -> tuple[Array, Array]:
    moved, warp = _warped(image, np.eye(3))
    return motion_blurred(moved, length, random.uniform(0, np.pi)), warp


def _noisy(image: Array, sigma: float, random: Generator) -> tuple[Array, Array]:
    moved, warp = _warped(image, np.eye(3))
    return moved + random.normal(0, sigma / 255, image.shape), warp


def _darkened(image: Array, stops: float, random: Generator) -> tuple[Array, Array]:
    moved, warp = _warped(image, np.eye(3))
    light = random.poisson(moved / 2**stops * _SHOT_NOISE_GAIN) / _SHOT_NOISE_GAIN
    return light + random.normal(0, _READ_NOISE, image.shape), warp


_Change = Callable[[Array, float, Generator], tuple[Array, Array]]
_CHANGES: dict[str, tuple[str, _Change, tuple[float, ...]]] = {
    "rotation": ("roll (degrees)", _rotated, (0, 15, 30, 45, 60, 90, 135, 180)),
    "scale": ("shrunk by", _scaled, (1, 1.4, 2, 2.5, 3)),
    "blur": ("motion blur (px)", _blurred, (1, 5, 9, 15, 21)),
    "noise": ("noise (grey levels)", _noisy, (0, 5, 10, 20, 40)),
    "darkness": ("stops darker", _darkened, (0, 2, 3, 4, 5)),
}


def evaluate_robustness(images: list[Array], methods: list[Method]) -> Report:
    require_descriptors(methods)
    counts = {
        method.name: {kind: np.zeros((len(levels), 2)) for kind, (_, _, levels) in _CHANGES.items()}
        for method in methods
    }
    for index, image in enumerate(tqdm(images, "photos", disable=None)):
        originals = [method.extract(image) for method in methods]
        for kind, (_, change, levels) in _CHANGES.items():
            for step, level in enumerate(levels):
                changed, warp = change(image / np.float32(255), level, np.random.default_rng(index))
                for method, first in zip(methods, originals, strict=True):
                    second = method.extract(to_bytes(changed))
                    counts[method.name][kind][step] += _count(first, second, warp, method.binary)
    results: dict[str, dict[str, dict[str, Any]]] = {
        name: {
            kind: {
                "levels": _CHANGES[kind][2],
                "correct_matches": totals[:, 0] / len(images),
                "precision": totals[:, 0] / np.maximum(totals[:, 1], 1),
            }
            for kind, totals in by_kind.items()
        }
        for name, by_kind in counts.items()
    }
    tables, plots = [], []
    for kind, (label, _, levels) in _CHANGES.items():
        curves = {
            name: (levels, result[kind]["correct_matches"]) for name, result in results.items()
        }
        rows = [[name, *np.rint(values).astype(int)] for name, (_, values) in curves.items()]
        tables.append(Table(f"Correct matches by {label}", ["method", *map(str, levels)], rows))
        plots.append(Plot(kind.capitalize(), label, "correct matches", curves))
    protocol = [
        f"{len(images)} photos; mutual nearest neighbours within 3 px of the truth, a pair."
    ]
    return Report("Robustness", protocol, {"results": results}, tables, plots)


def _count(first: Features, second: Features, warp: Array, binary: bool) -> tuple[int, int]:
    i, j = metrics.mutual_matches(first, second, binary)
    errors = np.hypot(*(geometry.warp_points(first.keypoints[i], warp) - second.keypoints[j]).T)
    return int((errors <= metrics.CORRECT_PIXELS).sum()), len(errors)
