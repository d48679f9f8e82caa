"""Training samples. Each is a function of its seed and index alone, so a run resumes exactly."""

import logging
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np
from numpy.random import Generator
from torch.utils.data import Dataset

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.descriptors import CELL_CENTRE
from superpoint_core.geometry import homographies as geometry
from superpoint_core.geometry.homographies import Size, inside, size_of, warp_points
from superpoint_core.models.architectures import CELL
from superpoint_core.training.labels import label_path, read_labels
from superpoint_core.training.noise import add_noise
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import JointStage, PhotoStage, ShapesStage
from superpoint_core.training.shapes import CATEGORIES, render_shapes

# images (V, H, W); points (V, K, 2) with visible (V, K); valid_cells (V, H/8, W/8); and, for
# V = 2 views, the homography from the first to the second, and whether each is labelled (V,).
Sample = dict[str, Array]
T = TypeVar("T")
_PHOTO_MARGIN = 4
_ALIASING_AREA = 0.6
_ATTEMPTS = 100
log = logging.getLogger(__name__)


class ShapeSamples(Dataset[Sample]):
    def __init__(self, stage: ShapesStage, seed: int) -> None:
        self.stage, self.seed = stage, seed

    def __getitem__(self, index: int) -> Sample:
        stage, random = self.stage, np.random.default_rng([self.seed, index])
        size = (stage.width, stage.height)
        category = CATEGORIES[random.integers(len(CATEGORIES))]
        image, points = render_shapes(random, category, size, stage.blob_centres)
        image = add_noise(random, image, stage.noise, stage.noise_probability)
        valid = np.ones((1, stage.height // CELL, stage.width // CELL), bool)
        visible = np.ones((1, len(points)), bool)
        return _sample(random, image[None], points[None], visible, valid)


class PairSamples(Dataset[Sample]):
    def __init__(
        self, stage: JointStage, photos: Photos, names: list[str], labels: Path, seed: int
    ) -> None:
        self.stage, self.photos, self.labels, self.seed = stage, photos, labels, seed
        self.names = [name for name in names if label_path(labels, name).exists()]
        if not self.names:
            raise InputError(f"{labels} holds no labels for the photos in {photos.folder}")
        self.size = (stage.width, stage.height)
        rows, columns = np.mgrid[: stage.height // CELL, : stage.width // CELL]
        self.cell_centres = np.stack([columns, rows], axis=2) * CELL + CELL_CENTRE
        self.reported: set[str] = set()

    def __getitem__(self, index: int) -> Sample:
        stage, random = self.stage, np.random.default_rng([self.seed, index])
        photo, labels = first_readable(lambda: self._draw_photo(random), self.reported)
        if stage.invert and random.random() < 0.5:
            photo = 255 - photo
        base = photo_window(random, stage, size_of(photo))
        first, second = pair_of_warps(random, self.size, stage.ranges, stage.zoom_gap)
        warps = [first @ base if stage.warp_both else base, second @ base]
        views = [self._view(random, photo, labels, warp) for warp in warps]
        sample = _sample(random, *(np.stack(part) for part in zip(*views, strict=True)))
        sample["homography"] = (warps[1] @ np.linalg.inv(warps[0])).astype(np.float32)
        zooms = np.sqrt([geometry.area_ratio(warp, self.size) for warp in warps])
        # A corner's label lies a little inside it, and so moves with the scale.
        sample["labelled"] = np.maximum(zooms, 1 / zooms) <= (stage.label_zoom or np.inf)
        return sample

    @cached_property
    def _label_shares(self) -> Array:
        """Cumulative. A label file's size follows its count of points, and is quicker to read."""
        sizes = np.cumsum([label_path(self.labels, name).stat().st_size for name in self.names])
        return sizes / sizes[-1]

    def _draw_photo(self, random: Generator) -> tuple[Array, Array]:
        if self.stage.weigh_photos:
            name = self.names[self._label_shares.searchsorted(random.random())]
        else:
            name = self.names[random.integers(len(self.names))]
        return self.photos.cached(name), read_labels(label_path(self.labels, name))

    def _view(
        self, random: Generator, photo: Array, labels: Array, warp: Array
    ) -> tuple[Array, Array, Array, Array]:
        area = geometry.area_ratio(warp, self.size)
        image = warped_photo(photo, warp, self.size)
        points = warp_points(labels, warp)
        visible = inside(points, self.size)
        if self.stage.thin_labels:  # they are stored best first
            visible[round(len(labels) * area) :] = False
        in_photo = warp_points(self.cell_centres, np.linalg.inv(warp))
        valid = inside(in_photo, size_of(photo), _PHOTO_MARGIN)
        if random.random() < self.stage.occlusion:
            covered = self._occlude(random, image, photo)
            x, y = np.rint(points[visible]).astype(int).T
            visible[visible] = ~covered[y, x]
            valid &= ~covered.reshape(len(valid), CELL, -1, CELL).any(axis=(1, 3))
        grey = image.astype(np.float32) / 255
        noisy = add_noise(random, grey, self.stage.noise, self.stage.noise_probability)
        return noisy, points, visible, valid

    def _occlude(self, random: Generator, image: Array, photo: Array) -> Array:
        """Paste unrelated texture over a part of `image`, as a nearer object would cover it."""
        centre = random.uniform(0, 1, 2) * self.size
        corners = centre + random.uniform(-0.4, 0.4, (5, 2)) * self.size
        mask = np.zeros(image.shape, np.uint8)
        cv2.fillConvexPoly(mask, cv2.convexHull(corners.astype(np.int32)), (1,))
        np.copyto(image, cv2.resize(photo[::-1], self.size), where=mask > 0)
        return cv2.dilate(mask, np.ones((5, 5), np.uint8)) > 0


def first_readable(draw: Callable[[], T], reported: set[str]) -> T:
    for _ in range(_ATTEMPTS):
        try:
            return draw()
        except InputError as error:
            if (cause := str(error)) not in reported:
                reported.add(cause)
                log.warning("skipped %s", cause)
    raise InputError(f"the photos can no longer be read: {cause}")


def photo_window(random: Generator, stage: PhotoStage, photo_size: Size) -> Array:
    """Photo to view, before the sample's own warps."""
    size, zoom = (stage.width, stage.height), np.exp(random.uniform(*np.log(sorted(stage.zoom))))
    linear = geometry.scaling(zoom, zoom)
    if stage.flips:
        mirror = geometry.scaling(random.choice([-1, 1]), 1)
        linear = geometry.rotation(random.integers(4) * np.pi / 2) @ mirror @ linear
    covered = np.abs(np.linalg.inv(linear)[:2, :2]) @ size
    slack = np.maximum(np.array(photo_size) - covered, 0) / 2
    centre = (np.array(photo_size) - 1) / 2 + random.uniform(-1, 1, 2) * slack
    middle = (np.array(size) - 1) / 2
    return geometry.translation(*middle) @ linear @ geometry.translation(*-centre)


def pair_of_warps(
    random: Generator, size: Size, ranges: geometry.HomographyRanges, zoom_gap: float
) -> list[Array]:
    warps = [geometry.sample_homography(random, size, ranges) for _ in range(2)]
    if zoom_gap == 1:
        return warps
    half = zoom_gap ** random.uniform(-0.5, 0.5)
    return [
        geometry.about_centre(geometry.scaling(zoom, zoom), size) @ warp
        for warp, zoom in zip(warps, (half, 1 / half), strict=True)
    ]


def warped_photo(photo: Array, warp: Array, size: Size) -> Array:
    area = geometry.area_ratio(warp, size)
    if area < _ALIASING_AREA:  # a camera further away averages the detail that it loses
        photo = cv2.GaussianBlur(photo, (0, 0), 0.35 * np.sqrt(1 / area - 1))
    return cv2.warpPerspective(photo, warp, size, borderMode=cv2.BORDER_REFLECT_101)


def _sample(
    random: Generator, images: Array, points: Array, visible: Array, valid_cells: Array
) -> Sample:
    """Shuffle the points and pad them to one for each cell, so that samples stack."""
    room = valid_cells[0].size
    kept = random.permutation(np.flatnonzero(visible.any(axis=0)))[:room]
    padded = np.zeros((len(images), room, 2), np.float32)
    shown = np.zeros((len(images), room), bool)
    shown[:, : len(kept)] = visible[:, kept]
    padded[:, : len(kept)] = np.where(visible[:, kept, None], points[:, kept], 0)
    return {"images": images, "points": padded, "visible": shown, "valid_cells": valid_cells}
