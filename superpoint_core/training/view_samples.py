"""Samples for distilling: `images` with noise, for a student, and `clean`, for its teacher."""

import cv2
import numpy as np
from numpy.random import Generator
from torch.utils.data import Dataset

from superpoint_core.arrays import Array
from superpoint_core.geometry import homographies as geometry
from superpoint_core.training.noise import add_noise
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.samples import (
    Sample,
    first_readable,
    pair_of_warps,
    photo_window,
    warped_photo,
)

NOWHERE = -1e4
_PARALLAX_PIXELS = 14.0
_SHADING = (81, 81)


class ViewSamples(Dataset[Sample]):
    """One view of a photo, or two, with `partners` (H, W, 2): each pixel in the second view."""

    def __init__(self, stage: DistilStage, photos: Photos, names: list[str], seed: int) -> None:
        self.stage, self.photos, self.names, self.seed = stage, photos, names, seed
        self.size = (stage.width, stage.height)
        self.pixels = np.indices(self.size, np.float32).T.copy()
        self.reported: set[str] = set()

    def __getitem__(self, index: int) -> Sample:
        stage, random = self.stage, np.random.default_rng([self.seed, index])
        warps = pair_of_warps(random, self.size, stage.ranges, stage.zoom_gap)[: stage.views]
        views, sample = self._views(random, warps), {}
        if stage.views == 2:
            homography = warps[1] @ np.linalg.inv(warps[0])
            partners = cv2.perspectiveTransform(self.pixels, homography)
            if random.random() < stage.parallax:
                self._add_foreground(random, warps, views, partners)
            sample = {"homography": homography.astype(np.float32), "partners": partners}
        clean = np.stack(views) / np.float32(255)
        seen = clean
        if is_bare := random.random() < stage.bare:
            clean, seen = _bare(random, clean)
        noisy = [add_noise(random, view, stage.noise, stage.noise_probability) for view in seen]
        return {"images": np.stack(noisy), "clean": clean, "is_bare": np.array(is_bare), **sample}

    def _views(self, random: Generator, warps: list[Array]) -> list[Array]:
        photo = first_readable(
            lambda: self.photos.cached(self.names[random.integers(len(self.names))]), self.reported
        )
        if self.stage.invert and random.random() < 0.5:
            photo = 255 - photo
        window = photo_window(random, self.stage, geometry.size_of(photo))
        return [warped_photo(photo, warp @ window, self.size) for warp in warps]

    def _add_foreground(
        self, random: Generator, warps: list[Array], views: list[Array], partners: Array
    ) -> None:
        """Lay a piece of another photo over both views, which moves as a nearer object would."""
        shift = geometry.translation(*random.normal(0, _PARALLAX_PIXELS, 2))
        warps = [warps[0], warps[1] @ shift]
        corners = (random.uniform(0, 1, 2) + random.uniform(-0.5, 0.5, (6, 2))) * self.size
        outline = cv2.convexHull(corners.astype(np.float32))
        covered = []
        for view, piece, warp in zip(views, self._views(random, warps), warps, strict=True):
            mask = np.zeros(view.shape, np.uint8)
            sixteenths = np.rint(cv2.perspectiveTransform(outline, warp).clip(-1e4, 1e4) * 16)
            cv2.fillConvexPoly(mask, sixteenths.astype(np.int32), (255,), cv2.LINE_AA, 4)
            share = mask / np.float32(255)
            view[:] = cv2.blendLinear(piece, view, share, 1 - share)
            covered.append(mask)
        hidden = cv2.remap(covered[1], partners[..., 0], partners[..., 1], cv2.INTER_NEAREST)
        partners[hidden > 0] = NOWHERE
        nearer = cv2.perspectiveTransform(self.pixels, warps[1] @ np.linalg.inv(warps[0]))
        cv2.copyTo(nearer, covered[0], partners)


def _bare(random: Generator, views: Array) -> tuple[Array, Array]:
    """The views with no more than their shading left; and those under a sensor's grain."""
    shading = np.stack([cv2.blur(cv2.blur(view, _SHADING), _SHADING) for view in views])
    shading += (shading.mean() - shading) * np.float32(random.uniform(0.5, 1))
    grain = random.standard_normal(views.shape, np.float32)
    if random.random() < 0.3:  # demosaicing correlates neighbours
        grain = np.stack([cv2.GaussianBlur(each, (3, 3), 0.6) * 1.6 for each in grain])
    return shading, (shading + grain * np.float32(2 ** random.uniform(0, 4) / 255)).clip(0, 1)
