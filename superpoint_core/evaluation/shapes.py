"""Corner detection on held-out Synthetic Shapes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.geometry.homographies import inside
from superpoint_core.training.noise import NOISE_KINDS, add_noise, to_bytes
from superpoint_core.training.shapes import CATEGORIES, render_shapes

_SIZE, _BORDER, _NMS_RADIUS, _MAX_POINTS = (160, 120), 4, 4, 300
_LEVELS = (0.0, 0.5, 1.0, 1.25, 1.5, 2.0)
_SEED = 2018
Degrade = Callable[[Generator, Array], Array]


def _at_level(level: float, random: Generator, clean: Array) -> Array:
    """The paper's scale: 0 is clean, 1 has every kind of noise, 2 is noise alone."""
    noisy = add_noise(random, clean, dict.fromkeys(NOISE_KINDS, 1.0))
    if level <= 1:
        return clean + (noisy - clean) * level
    return noisy + (random.random(clean.shape, np.float32) - noisy) * (level - 1)


def _of_kind(kind: str, random: Generator, clean: Array) -> Array:
    return add_noise(random, clean, {kind: 1.0})


class _Tally:
    def __init__(self) -> None:
        self.scores: list[Array] = []
        self.correct: list[Array] = []
        self.errors: list[float] = []
        self.corners = 0

    def add(self, points: Array, scores: Array, truth: Array) -> None:
        distances = metrics.pairwise_distances(points, truth)
        # No detector looks at the border, so corners there are neither owed nor held against it.
        owed = inside(truth, _SIZE, _BORDER)
        correct, counted = np.zeros(len(points), bool), np.ones(len(points), bool)
        unclaimed = owed.copy()
        for index in np.flatnonzero(
            distances.min(axis=1, initial=np.inf) <= metrics.CORRECT_PIXELS
        ):
            corner = distances[index].argmin()
            counted[index], correct[index] = owed[corner], unclaimed[corner]
            unclaimed[corner] = False
            if correct[index]:
                self.errors.append(distances[index, corner])
        self.scores.append(scores[counted])
        self.correct.append(correct[counted])
        self.corners += int(owed.sum())


def _summary(tallies: dict[str, _Tally]) -> dict[str, Any]:
    def precision(parts: list[_Tally]) -> float:
        scores = np.concatenate([scores for part in parts for scores in part.scores])
        correct = np.concatenate([correct for part in parts for correct in part.correct])
        return metrics.average_precision(scores, correct, sum(part.corners for part in parts))

    categories = {
        name: {"ap": precision([tally]), "localisation_error": metrics.mean(tally.errors)}
        for name, tally in tallies.items()
    }
    return {
        "map": metrics.mean(values["ap"] for values in categories.values()),
        "pooled_ap": precision(list(tallies.values())),
        "localisation_error": metrics.mean(v["localisation_error"] for v in categories.values()),
        "categories": categories,
    }


def evaluate_shapes(methods: list[Method], images: int) -> Report:
    conditions: dict[float | str, Degrade] = {level: partial(_at_level, level) for level in _LEVELS}
    conditions |= {kind: partial(_of_kind, kind) for kind in NOISE_KINDS}
    tallies = {
        method.name: {key: {name: _Tally() for name in CATEGORIES} for key in conditions}
        for method in methods
    }
    for index in tqdm(range(images * len(CATEGORIES)), "shapes", disable=None):
        category = CATEGORIES[index % len(CATEGORIES)]
        clean, truth = render_shapes(np.random.default_rng([_SEED, index]), category, _SIZE)
        for key, degrade in conditions.items():
            image = to_bytes(degrade(np.random.default_rng([_SEED, index, 1]), clean))
            for method in methods:
                found = method.detect(image, _MAX_POINTS, _NMS_RADIUS)
                tallies[method.name][key][category].add(*found, truth)
    results = {}
    for name, by_condition in tallies.items():
        summaries = {key: _summary(by_category) for key, by_category in by_condition.items()}
        results[name] = {
            "clean": summaries[0.0],
            "noisy": summaries[1.0],
            "noise_levels": {f"{level:g}": summaries[level] for level in _LEVELS},
            "noise_types": {kind: summaries[kind] for kind in NOISE_KINDS},
        }
    protocol = [
        f"{images} images of 160x120 in each of {len(CATEGORIES)} categories; NMS {_NMS_RADIUS}; "
        f"a corner is found once, within {metrics.CORRECT_PIXELS:g} px.",
        "mAP is the mean over the categories that have corners; pooled AP ranks all detections "
        "together, so false ones on ellipses and noise count too.",
    ]
    curves = {
        name: (_LEVELS, [summary["map"] for summary in result["noise_levels"].values()])
        for name, result in results.items()
    }
    plot = Plot("Effect of noise", "noise level", "mAP", curves)
    return Report("Synthetic Shapes", protocol, {"results": results}, _tables(results), [plot])


def _tables(results: dict[str, dict[str, Any]]) -> list[Table]:
    states, keys = ("clean", "noisy"), ("map", "pooled_ap", "localisation_error")
    header = [f"{title} {state}" for title in ("mAP", "pooled", "MLE") for state in states]
    rows = [[n, *(r[state][key] for key in keys for state in states)] for n, r in results.items()]
    tables = [Table("Summary", ["method", *header], rows)]

    def breakdown(by: str, parts: list[dict[str, Any]], key: str) -> None:
        columns = [f"{name} {what}" for what in ("AP", "MLE") for name in results]
        rows = [
            [row, *(part[row][k] for k in (key, "localisation_error") for part in parts)]
            for row in parts[0]
        ]
        tables.append(Table(f"By {by}", [by.partition(",")[0], *columns], rows))

    for state in states:
        breakdown(f"category, {state}", [r[state]["categories"] for r in results.values()], "ap")
    breakdown("noise level", [r["noise_levels"] for r in results.values()], "map")
    breakdown("noise type", [r["noise_types"] for r in results.values()], "map")
    return tables
