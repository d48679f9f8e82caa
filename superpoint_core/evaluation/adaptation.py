"""Repeatability against the number of homographies in Homographic Adaptation."""

import numpy as np
from tqdm import tqdm

from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.hpatches import SMALL
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.evaluation.scenes import Scene
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights
from superpoint_core.training.adaptation import label_image
from superpoint_core.training.recipe import AdaptationSettings

_POINTS = 300


def evaluate_adaptation(scenes: list[Scene], weights: Weights, counts: list[int]) -> Report:
    network, random = Network.from_weights(weights), np.random.default_rng(0)
    results = {}
    for count in counts:
        settings = AdaptationSettings.parse({"homographies": count, "min_score": 0})
        values = []
        for scene in tqdm(scenes, f"{count} homographies", disable=None):
            reference, others = scene.load(SMALL)
            first = label_image(network, reference, settings, random)[0][:_POINTS]
            for image, homography in others:
                second = label_image(network, image, settings, random)[0][:_POINTS]
                values.append(metrics.repeatability(first, second, homography, SMALL)[0])
        results[str(count)] = metrics.mean(values)
    base = max(results[str(counts[0])], 1e-9)
    rows = [[count, value, f"{value / base - 1:+.0%}"] for count, value in results.items()]
    protocol = [f"{weights.id} on {len(scenes)} scenes; 240x320, {_POINTS} points, NMS 4, 3 px."]
    table = Table("Repeatability", ["homographies", "repeatability", "gain"], rows)
    curves = {weights.id: (counts, list(results.values()))}
    plot = Plot("Adaptation", "homographies", "repeatability", curves)
    return Report("Homographic Adaptation", protocol, {"results": results}, [table], [plot])
