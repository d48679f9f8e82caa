"""An image to keypoints and descriptors."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import accumulate, pairwise
from typing import Any

import cv2
import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.engines.base import TrimmedNetwork, network_input
from superpoint_core.engines.selection import EngineSettings, open_engine
from superpoint_core.errors import InputError
from superpoint_core.frontend.descriptors import (
    Sampling,
    UnfinishedMap,
    binarise,
    patch_descriptors,
    sample_descriptors,
)
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.keypoints import Logits, decode_keypoints
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.grey import to_grey
from superpoint_core.limits import MAX_KEYPOINTS
from superpoint_core.models.loading import load_weights
from superpoint_core.native.calling import kernel_threads
from superpoint_core.settings import Settings

_SMALLEST_LEVEL = 64
_LARGE_IMAGE = 900_000  # pixels; `detect: auto` finds the points of a larger image at half its size
Level = tuple[Array, Array, Array]  # points, scores, descriptors
Maps = tuple[Array | Logits, Array | UnfinishedMap | None]  # of keypoints, and of descriptors


class DetectionSettings(Settings):
    max_keypoints: int = Field(1000, ge=1, le=MAX_KEYPOINTS, description="Most keypoints a frame.")
    min_score: float = Field(0.005, ge=0, le=1, description="Weaker keypoints are never returned.")
    nms_radius: int = Field(3, ge=1, le=64, description="Peaks are farther apart than this, in px.")
    border: int = Field(4, ge=0, le=1024, description="Margin without peaks, in px.")
    subpixel: bool = Field(True, description="Refine positions below a pixel.")
    grid_size: int = Field(
        0, ge=0, le=4096, description="Spread keypoints over cells of this many px; 0 is off."
    )
    max_side: int = Field(
        0, ge=0, description="Shrink images with a longer side; 0 leaves that to `detect`."
    )
    descriptor_sampling: Sampling = Field("bilinear", description="The paper uses `bicubic`.")
    pyramid_levels: int = Field(1, ge=1, le=8, description="Scales to detect at; fills `octaves`.")
    scale_factor: float = Field(1.5, gt=1, le=4, description="Ratio between pyramid levels.")
    any_roll: bool = Field(False, description="Match at any roll, for four network passes.")


class ExtractorSettings(DetectionSettings, EngineSettings):
    pass


class Extractor:
    """Call it on an image. Keyword arguments are the extractor's settings.

    Calls from several threads take turns; to run side by side, each needs an extractor of its own.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = ExtractorSettings.parse(settings)
        self._weights = load_weights(self._settings.weights)
        self._engine, self._engine_reason = open_engine(self._weights, self._settings)
        self._lock = threading.Lock()  # the engine's results lie in its own buffers

    def __repr__(self) -> str:
        reason = self._engine_reason and f" ({self._engine_reason})"
        return f"{self._weights.id} on {self._engine.description}{reason}"

    def __call__(self, image: Array, mask: Array | None = None) -> Features:
        """`image` is grey, BGR or BGRA. No keypoint is returned where `mask` is zero."""
        return self._extract([to_grey(image)], mask)[0]

    def close(self) -> None:
        """Free the engine now rather than at garbage collection."""
        with self._lock:
            self._engine.close()

    def _extract(
        self, images: Sequence[Array], mask: Array | None, on_demand: bool = False
    ) -> list[Features]:
        """Grey images of one size, in one batch. The mask belongs to the first."""
        size = size_of(images[0])
        if mask is not None:
            mask = checked_mask(mask, size)
        sizes = self._level_sizes(size, on_demand)
        sides = list(accumulate((width for width, _ in sizes), initial=0))
        ends = [round(side / sides[-1] * self._settings.max_keypoints) for side in sides]
        with self._lock, kernel_threads(self._threads(on_demand)):
            levels = [
                self._extract_level(images, mask, level_size, end - start)
                for level_size, (start, end) in zip(sizes, pairwise(ends), strict=True)
            ]
            return [
                self._merge(of_image, images[index], None if index else mask)
                for index, of_image in enumerate(zip(*levels, strict=True))
            ]

    def _threads(self, on_demand: bool) -> int:
        """On demand, a light network's helpers would cost more CPU time than they save waiting."""
        is_light = self._weights.architecture.name in ("tiny", "small")
        return self._settings.threads or int(on_demand and is_light)

    def _level_sizes(self, size: Size, on_demand: bool) -> list[Size]:
        settings = self._settings
        first = min(settings.max_side / max(size), 1) if settings.max_side else 1
        while on_demand and not settings.max_side and size[0] * size[1] * first**2 > _LARGE_IMAGE:
            first /= 2
        scales = [first / settings.scale_factor**level for level in range(settings.pyramid_levels)]
        kept = [first, *(scale for scale in scales[1:] if min(size) * scale >= _SMALLEST_LEVEL)]
        return [(max(round(size[0] * s), 1), max(round(size[1] * s), 1)) for s in kept]

    def _extract_level(
        self, images: Sequence[Array], mask: Array | None, size: Size, quota: int
    ) -> list[Level]:
        settings, full_size = self._settings, size_of(images[0])
        level_mask = mask
        if size != full_size:
            images = [cv2.resize(image, size, interpolation=cv2.INTER_AREA) for image in images]
            if mask is not None:
                level_mask = cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST_EXACT)
        levels = []
        for index, (heatmap, descriptor_map) in enumerate(self._run_network(images)):
            points, scores = decode_keypoints(
                heatmap,
                quota,
                settings.min_score,
                settings.nms_radius,
                settings.border,
                settings.subpixel,
                settings.grid_size,
                None if index else level_mask,
            )
            if descriptor_map is None:
                descriptors = patch_descriptors(images[index], points)
            else:
                descriptors = sample_descriptors(
                    descriptor_map, points, settings.descriptor_sampling
                )
            if size != full_size:
                points = (points + 0.5) * np.divide(full_size, size, dtype=np.float32) - 0.5
            if mask is not None and not index:  # refinement can carry a point over the mask's edge
                x, y = np.rint(points).astype(np.intp).T
                kept = mask[y, x] > 0
                points, scores, descriptors = points[kept], scores[kept], descriptors[kept]
            levels.append((points, scores, descriptors))
        return levels

    def _trimmed_network(self) -> TrimmedNetwork | None:
        return None if self._settings.any_roll else self._engine.trimmed

    def _run_network(self, images: Sequence[Array]) -> list[Maps]:
        width, height = size = size_of(images[0])
        if engine := self._trimmed_network():
            return [
                (
                    Logits(pixels, dustbins[:, :, 0], size),
                    UnfinishedMap(fine, coarse, *engine.last_layer),
                )
                for pixels, dustbins, fine, coarse in zip(*engine(images), strict=True)
            ]
        heatmaps, maps = self._run_whole_network(images)
        return [
            (heatmap[:height, :width], None if maps is None else maps[index])
            for index, heatmap in enumerate(heatmaps)
        ]

    def _run_whole_network(self, images: Sequence[Array]) -> tuple[Array, Array | None]:
        batch = network_input(images, self._weights.architecture.size_multiple)
        heatmaps, maps = self._engine(batch)
        if not self._settings.any_roll:
            return heatmaps, maps
        # The mean over quarter turns is the same for each of them; the network covers the rest.
        heatmaps, maps = heatmaps / 4, None if maps is None else maps.copy()
        for turns in (1, 2, 3):
            turned = self._engine(np.ascontiguousarray(np.rot90(batch, turns, (1, 2))))
            heatmaps += np.rot90(turned[0], -turns, (1, 2)) / 4
            if maps is not None and turned[1] is not None:
                maps += np.rot90(turned[1], -turns, (1, 2))
        return heatmaps, maps

    def _merge(self, levels: Sequence[Level], image: Array, mask: Array | None) -> Features:
        points, scores, descriptors = levels[0]
        octaves = np.repeat(np.arange(len(levels), dtype=np.uint8), [len(one[0]) for one in levels])
        if len(levels) > 1:
            points, scores, descriptors = (np.concatenate(p) for p in zip(*levels, strict=True))
            order = np.argsort(-scores, kind="stable")
            points, scores, descriptors = points[order], scores[order], descriptors[order]
            octaves = octaves[order]
        return Features(
            keypoints=points,
            scores=scores,
            descriptors=descriptors,
            binary_descriptors=binarise(descriptors, self._weights.projection),
            image_size=size_of(image),
            weights_id=self._weights.id,
            octaves=octaves,
            scale_factor=self._settings.scale_factor,
            room=self._settings.max_keypoints - len(points),
            image=image.copy(),  # the caller may read the next frame into it
            mask=np.zeros((0, 0), np.uint8) if mask is None else mask,
        )


class StreamExtractor(Extractor):
    """What the front-end needs beyond the public `Extractor`."""

    @property
    def weights_id(self) -> str:
        return self._weights.id

    def extract_together(
        self, images: Sequence[Array], mask: Array | None, on_demand: bool = False
    ) -> list[Features]:
        if len({image.shape for image in images}) == 1:
            return self._extract(images, mask, on_demand)
        first = self._extract(images[:1], mask, on_demand)
        return first + self._extract(images[1:], None, on_demand)

    def reconfigure(self, settings: DetectionSettings) -> None:
        self._settings = self._settings.changed(**settings.only(DetectionSettings))

    def expect_any_size(self) -> None:
        (self._trimmed_network() or self._engine).expect_any_size()

    def run_network(self, image: Array) -> None:
        """The network alone, for timing."""
        with kernel_threads(self._settings.threads):
            self._run_network([image])


def extract_for_tracks(extractor: Extractor, grey: Array, mask: Array | None) -> Features:
    """For `detect: auto`, whose patches make up for a smaller image's rougher points."""
    return extractor._extract([grey], mask, on_demand=True)[0]


def threads_of(extractor: Extractor, on_demand: bool) -> AbstractContextManager[None]:
    """Meanwhile, the kernels use as many threads as this extractor does."""
    return kernel_threads(extractor._threads(on_demand))


def checked_mask(mask: Array, size: Size) -> Array:
    mask = np.asarray(mask)
    if mask.shape != size[::-1]:
        raise InputError(f"the mask has shape {mask.shape}, but the image has {size[::-1]}")
    return np.ascontiguousarray(mask != 0).view(np.uint8)
