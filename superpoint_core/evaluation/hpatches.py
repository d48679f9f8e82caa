"""The paper's HPatches protocols: detector repeatability and homography estimation."""

from collections import Counter
from typing import Any

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.evaluation.scenes import Scene
from superpoint_core.exports.drawing import draw_matches
from superpoint_core.geometry.homographies import warp_points

SMALL, LARGE = (320, 240), (640, 480)
_REPEATABILITY_POINTS, _NMS_RADII = 300, (4, 8)
_THRESHOLDS, _DRAWS = (1, 3, 5), 5
_PICTURED_SCENES = 4
_FULL_SET = {"illumination": 57, "viewpoint": 59}
_PAIR_METRICS = ("repeatability", "localisation_error", "nn_map", "matching_score")
_COLUMNS = ["acc@1", "acc@3", "acc@5", "rep", "MLE", "NN mAP", "M.score"]
_PAPER_TABLES = [
    Table(
        "The paper's repeatability",
        ["method", "illum. NMS 4", "illum. NMS 8", "viewp. NMS 4", "viewp. NMS 8"],
        [
            ["SuperPoint", 0.652, 0.631, 0.503, 0.484],
            ["MagicPoint", 0.575, 0.507, 0.322, 0.260],
            ["FAST", 0.575, 0.472, 0.503, 0.404],
            ["Harris", 0.620, 0.533, 0.556, 0.461],
            ["Shi", 0.606, 0.511, 0.552, 0.453],
            ["Random", 0.101, 0.103, 0.100, 0.104],
        ],
    ),
    Table(
        "The paper's homography estimation",
        ["method", *_COLUMNS],
        [
            ["SuperPoint", 0.310, 0.684, 0.829, 0.581, 1.158, 0.821, 0.470],
            ["LIFT", 0.284, 0.598, 0.717, 0.449, 1.102, 0.664, 0.315],
            ["SIFT", 0.424, 0.676, 0.759, 0.495, 0.833, 0.694, 0.313],
            ["ORB", 0.150, 0.395, 0.538, 0.641, 1.157, 0.735, 0.266],
        ],
    ),
]
Pair = dict[str, Any]


def evaluate_hpatches(scenes: list[Scene], methods: list[Method], max_keypoints: int) -> Report:
    counts = Counter(scene.group for scene in scenes)
    pairs: dict[str, list[Pair]] = {method.name: [] for method in methods}
    pictures: list[tuple[str, Array]] = []
    for index, scene in enumerate(tqdm(scenes, "scenes", disable=None)):
        pictured = index % -(-len(scenes) // _PICTURED_SCENES) == 0
        for method in methods:
            pairs[method.name] += _measure(scene, method, pictures if pictured else None)
    results = {name: _summarise_groups(measured) for name, measured in pairs.items()}
    pair_count = sum(len(scene.others) for scene in scenes)
    protocol = [
        f"{len(scenes)} scenes ({', '.join(f'{n} {group}' for group, n in sorted(counts.items()))})"
        f", {pair_count} pairs. A point is correct within {metrics.CORRECT_PIXELS:g} px.",
        f"Repeatability: 240x320, the best {_REPEATABILITY_POINTS} points of the whole image, "
        "NMS 4 and 8.",
        f"The rest: 480x640, {max_keypoints} points, mutual nearest neighbours, OpenCV RANSAC at "
        f"3 px, mean corner error, {_DRAWS} draws.",
    ]
    tables = _tables(results, sorted(counts))
    if counts == _FULL_SET:
        tables += _PAPER_TABLES
    else:
        protocol.append("This is not the full HPatches set, so the paper's figures do not compare.")
    curves = {
        method.name: metrics.cumulative_curve(_errors(pairs[method.name]), 10)
        for method in methods
        if method.describes
    }
    plots = [Plot("Homography accuracy", "corner error (px)", "share of pairs", curves)]
    data = {"scenes": len(scenes), "pairs": pair_count, "results": results}
    return Report("HPatches evaluation", protocol, data, tables, plots * bool(curves), pictures)


def _measure(scene: Scene, method: Method, pictures: list[tuple[str, Array]] | None) -> list[Pair]:
    pairs: list[Pair] = [{"scene": scene.name, "group": scene.group} for _ in scene.others]
    reference, others = scene.load(SMALL)
    for radius in _NMS_RADII:
        points = method.detect(reference, _REPEATABILITY_POINTS, radius)[0]
        for pair, (image, homography) in zip(pairs, others, strict=True):
            again = method.detect(image, _REPEATABILITY_POINTS, radius)[0]
            pair[f"nms{radius}"] = metrics.repeatability(points, again, homography, SMALL)[0]
    reference, others = scene.load(LARGE)
    first = method.extract(reference)
    for index, (pair, (image, homography)) in enumerate(zip(pairs, others, strict=True)):
        second = method.extract(image)
        pair["repeatability"], pair["localisation_error"] = metrics.repeatability(
            first.keypoints, second.keypoints, homography, LARGE
        )
        if not method.describes:
            continue
        pair["nn_map"], pair["matching_score"] = metrics.descriptor_metrics(
            first, second, homography, method.binary
        )
        i, j = metrics.mutual_matches(first, second, method.binary)
        start, end = first.keypoints[i], second.keypoints[j]
        pair["errors"] = metrics.corner_errors(start, end, homography, LARGE, _DRAWS)
        i, j = metrics.one_way_matches(first, second, method.binary)
        ends = first.keypoints[i], second.keypoints[j]
        pair["one_way_errors"] = metrics.corner_errors(*ends, homography, LARGE, 1)
        if pictures is not None and index == len(pairs) // 2:
            good = np.hypot(*(warp_points(start, homography) - end).T) <= metrics.CORRECT_PIXELS
            caption = f"{scene.name}, {method.name}: {good.sum()} of {len(good)} matches correct"
            pictures.append((caption, draw_matches(reference, image, start, end, good)))
    return pairs


def _errors(pairs: list[Pair]) -> list[float]:
    return [error for pair in pairs for error in pair.get("errors", ())]


def _summarise(pairs: list[Pair]) -> dict[str, Any]:
    errors = _errors(pairs)
    return {
        "homography_accuracy": {str(t): metrics.mean(e <= t for e in errors) for t in _THRESHOLDS},
        "homography_accuracy_one_way": {
            str(t): metrics.mean(e <= t for pair in pairs for e in pair.get("one_way_errors", ()))
            for t in _THRESHOLDS
        },
        "homography_auc": {str(t): metrics.auc(errors, t) for t in _THRESHOLDS},
        **{key: metrics.mean(pair.get(key, np.nan) for pair in pairs) for key in _PAIR_METRICS},
        "detector_repeatability": {
            f"nms{radius}": metrics.mean(pair[f"nms{radius}"] for pair in pairs)
            for radius in _NMS_RADII
        },
    }


def _summarise_groups(pairs: list[Pair]) -> dict[str, Any]:
    def by(key: str) -> dict[str, Any]:
        names = dict.fromkeys(pair[key] for pair in pairs)
        return {name: _summarise([pair for pair in pairs if pair[key] == name]) for name in names}

    return {**_summarise(pairs), **by("group"), "by_scene": by("scene")}


def _tables(results: dict[str, dict[str, Any]], groups: list[str]) -> list[Table]:
    columns = [f"{group[:5]}. NMS {radius}" for group in groups for radius in _NMS_RADII]
    rows = [
        [name, *(v for group in groups for v in result[group]["detector_repeatability"].values())]
        for name, result in results.items()
    ]
    tables = [Table("Detector repeatability", ["method", *columns], rows)]
    for group in ["all", *groups] if len(groups) > 1 else groups:
        rows = []
        for name, result in results.items():
            part = result.get(group, result)
            accuracy, area = part["homography_accuracy"], part["homography_auc"]
            rows.append([name, *accuracy.values(), *map(part.get, _PAIR_METRICS), *area.values()])
        header = ["method", *_COLUMNS, *(f"AUC@{t}" for t in _THRESHOLDS)]
        tables.append(Table(f"Homography estimation, {group} scenes", header, rows))
    rows = [[name, *r["homography_accuracy_one_way"].values()] for name, r in results.items()]
    title = "Homography estimation from every nearest neighbour, as in the paper"
    tables.append(Table(title, ["method", *_COLUMNS[:3]], rows))
    scenes = list(next(iter(results.values()))["by_scene"])
    if len(scenes) <= 20:
        rows = [
            [scene, *(r["by_scene"][scene]["homography_auc"]["5"] for r in results.values())]
            for scene in scenes
        ]
        tables.append(Table("AUC@5 by scene", ["scene", *results], rows))
    return tables
