"""What a teacher sees in clean views: a heatmap, and its descriptors at any points."""

import cv2
import numpy as np
import torch
from numpy.random import Generator

from superpoint_core.arrays import Array
from superpoint_core.engines.base import Engine, padded_side
from superpoint_core.engines.selection import EngineSettings, open_engine
from superpoint_core.frontend.descriptors import normalised, sample_descriptors
from superpoint_core.geometry.homographies import size_of
from superpoint_core.models.weights import Weights
from superpoint_core.training.classical import two_axis_share
from superpoint_core.training.recipe import DistilStage


class _Model:
    def __init__(self, weights: Weights, device: torch.device) -> None:
        kind = "torch" if device.type == "cuda" else "openvino"
        settings = EngineSettings.parse({"engine": kind, "threads": torch.get_num_threads()})
        self._engine: Engine = open_engine(weights, settings)[0]
        self._multiple = weights.architecture.size_multiple

    def shifted(self, random: Generator, image: Array) -> tuple[Array, Array | None, Array]:
        """The heatmap, and the descriptor map with the image's offset in it.

        The offset is random, so that on average a student learns nothing of the teacher's cells.
        """
        (width, height), (left, top) = size_of(image), (offset := random.integers(16, size=2))
        right, bottom = (padded_side(side + 16, self._multiple) - side for side in (width, height))
        margins = (top, bottom - top, left, right - left)
        padded = cv2.copyMakeBorder(image, *margins, cv2.BORDER_REFLECT_101)
        heatmaps, maps = self._engine(padded[None])
        heatmap = heatmaps[0, top : top + height, left : left + width].copy()
        return heatmap, None if maps is None else maps[0].copy(), offset


class Lesson:
    """The teacher's outputs for one view, with a heatmap for each student."""

    def __init__(self, heatmaps: Array, maps: list[tuple[Array, Array, Array]]) -> None:
        self.heatmaps, self._maps = heatmaps, maps

    def descriptors_at(self, points: Array) -> Array:
        sampled = [
            sample_descriptors(values, (points + 0.5) * zoom - 0.5 + offset, "bilinear")
            for values, zoom, offset in self._maps
        ]
        return normalised(np.sum(sampled, axis=0))


class Teacher:
    """`detectors` are the weights of the stage's `detectors`."""

    def __init__(
        self, stage: DistilStage, detectors: list[Weights], describer: Weights, device: torch.device
    ) -> None:
        distinct = {weights.id: weights for weights in (*detectors, describer)}
        models = {key: _Model(weights, device) for key, weights in distinct.items()}
        self._stage, self._describer = stage, models[describer.id]
        self._detectors = [models[weights.id] for weights in detectors]
        shares = [[own.get(name, 0) for own in stage.detector_shares] for name in stage.detectors]
        self._shares = np.array(shares, np.float32)[..., None, None] / stage.teacher_views

    def lesson(self, random: Generator, image: Array) -> Lesson:
        stage, size, maps = self._stage, size_of(image), []
        heatmaps, upright = np.zeros((self._shares.shape[1], *image.shape), np.float32), []
        for model, share in zip(self._detectors, self._shares, strict=True):
            seen = model.shifted(random, image)
            heatmaps += share * seen[0]
            upright += [seen] * (model is self._describer)
            for turns in (random.integers(4) + np.arange(1, stage.teacher_views)) % 4:
                turned = np.ascontiguousarray(np.rot90(image, turns))
                heatmaps += share * np.rot90(model.shifted(random, turned)[0], -turns)
        if stage.two_axes:
            heatmaps *= two_axis_share(image)
        for scale in stage.teacher_scales:
            scaled = [max(round(side * scale), 1) for side in size]
            if scale == 1 and upright:
                _, values, offset = upright.pop()
            else:
                resized = cv2.resize(image, scaled, interpolation=cv2.INTER_AREA)
                _, values, offset = self._describer.shifted(random, resized)
            assert values is not None
            maps.append((values, np.divide(scaled, size), offset))
        return Lesson(heatmaps, maps)
