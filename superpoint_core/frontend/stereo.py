"""Depth of left keypoints from a rectified or raw stereo pair."""

from dataclasses import replace

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.blas import single_threaded_blas
from superpoint_core.frontend.depth import with_depth
from superpoint_core.frontend.descriptors import normalised
from superpoint_core.frontend.features import NO_DEPTH, Features
from superpoint_core.frontend.matching import mutual_best, paired_distances, pairs_within
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import inside, warp_points

_ROW_TOLERANCE = 2.5
_MAX_DISTANCE = 1.1
_MIN_CORRELATION = 0.85
_MAX_REFINEMENT = 2.0
_MIN_DISPARITY = 0.25
_PATCH_RADIUS = 4
_REFINEMENT_STEPS = 4
_DX, _DY = (
    offsets.ravel().astype(np.float32)
    for offsets in np.meshgrid(*[np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1)] * 2)
)


class _RectifiedView:
    """One camera, seen through the pair's common pinhole."""

    def __init__(self, camera: Camera, matrix: Array) -> None:
        self.camera = camera
        self._from_rays = matrix @ camera.rotation
        self._to_rays = np.linalg.inv(self._from_rays)

    def from_raw(self, pixels: Array) -> Array:
        return warp_points(self.camera.normalise(pixels), self._from_rays)

    def to_raw(self, pixels: Array) -> Array:
        return self.camera.project(warp_points(pixels, self._to_rays))

    def patch_sampler(self, image: Array, centres: Array) -> "_Patches":
        # Over one patch the rectification is affine, so the image itself is never resampled.
        origin = self.to_raw(centres)
        across, down = (self.to_raw(centres + step) - origin for step in np.eye(2))
        return _Patches(image, origin, across, down)


class _Patches:
    def __init__(self, image: Array, origin: Array, across: Array, down: Array) -> None:
        self._image = cv2.GaussianBlur(image.astype(np.float32), (3, 3), 0.6)
        self._across = across.astype(np.float32).T[:, :, None]
        rows = origin.T[:, :, None] + down.T[:, :, None] * _DY
        self._rows = rows.astype(np.float32)

    def at(self, shift: Array | float) -> Array:
        """Zero-mean patches, each sample moved along its rectified row by `shift`."""
        x, y = self._rows + self._across * (_DX + shift)
        values = cv2.remap(self._image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return values - values.mean(axis=1, keepdims=True)


class StereoMatcher:
    def __init__(self, left: Camera, right: Camera) -> None:
        offsets = [camera.projection[0, 3] / camera.projection[0, 0] for camera in (left, right)]
        self.baseline = float(offsets[0] - offsets[1])
        if self.baseline <= 0:
            raise InputError(
                "the right camera's P[0, 3] must be -fx * baseline, but it gives a baseline of "
                f"{self.baseline:g} m: calibrate the two as a stereo pair, or swap them"
            )
        self._matrix = left.projection[:, :3]
        self._left, self._right = (_RectifiedView(c, self._matrix) for c in (left, right))

    def add_depth(
        self, left: Features, right: Features, images: tuple[Array, Array], min_depth: float
    ) -> Features:
        focal_baseline = self._matrix[0, 0] * self.baseline
        points, candidates = (
            self._left.from_raw(left.keypoints),
            self._right.from_raw(right.keypoints),
        )
        chosen, partners = _match_along_rows(
            points, candidates, left.descriptors, right.descriptors, focal_baseline / min_depth
        )
        depth = np.full(len(left), np.nan)
        right_keypoints = np.full((len(left), 2), NO_DEPTH, np.float32)
        if len(chosen):
            points = points[chosen]
            found = np.stack([candidates[partners, 0], points[:, 1]], axis=1)
            shift, good = _refine(
                self._left.patch_sampler(images[0], points),
                self._right.patch_sampler(images[1], found),
            )
            found[:, 0] += shift
            disparity, raw = points[:, 0] - found[:, 0], self._right.to_raw(found)
            good &= (disparity > _MIN_DISPARITY) & (disparity < focal_baseline / min_depth)
            good &= inside(raw, right.image_size)
            rays = np.c_[points[good], np.ones(good.sum())] @ np.linalg.inv(self._matrix).T
            # Depth is along the left camera's own axis, not the rectified one.
            along_axis = rays @ self._left.camera.rotation[:, 2]
            depth[chosen[good]] = along_axis * focal_baseline / disparity[good]
            right_keypoints[chosen[good]] = raw[good]
        return replace(with_depth(left, depth, self.baseline), right_keypoints=right_keypoints)


def _match_along_rows(
    left: Array,
    right: Array,
    left_descriptors: Array,
    right_descriptors: Array,
    max_disparity: float,
) -> tuple[Array, Array]:
    """Mutual best pairs among the points that share a rectified row."""
    first, second = pairs_within(left[:, 1], right[:, 1], _ROW_TOLERANCE)
    disparity = left[first, 0] - right[second, 0]
    possible = (disparity > -_MAX_REFINEMENT) & (disparity < max_disparity + _MAX_REFINEMENT)
    first, second = first[possible], second[possible]
    distances = paired_distances(left_descriptors.take(first, 0), right_descriptors.take(second, 0))
    return mutual_best(first, second, distances, _MAX_DISTANCE)


def _refine(left: _Patches, right: _Patches) -> tuple[Array, Array]:
    """Gauss-Newton on each patch's shift and slant along the row; and which ones held."""
    template = left.at(0.0)
    contrast = np.maximum(np.linalg.norm(template, axis=1, keepdims=True), 1e-6)
    template = template / contrast
    gradient = (left.at(0.5) - left.at(-0.5)) / contrast
    # Without the slant terms, a floor's disparity is that of its patch's strongest edge.
    basis = np.stack([np.ones_like(_DX), _DX / _PATCH_RADIUS, _DY / _PATCH_RADIUS])
    jacobian = gradient[:, None] * basis
    with single_threaded_blas():
        hessian = jacobian @ jacobian.transpose(0, 2, 1)
        damping = np.diag([1e-3, 0.05, 0.05]).astype(np.float32) * (hessian[:, :1, :1] + 1e-6)
        inverse = np.linalg.inv(hessian + damping)
        warp = np.zeros((len(template), 3), np.float32)
        for _ in range(_REFINEMENT_STEPS):
            seen = normalised(right.at(warp @ basis))
            pull = jacobian @ (template - seen)[:, :, None] - damping @ warp[:, :, None]
            step = (inverse @ pull)[:, :, 0].clip(-1, 1)
            warp += step
    held = (seen * template).sum(axis=1) > _MIN_CORRELATION
    return warp[:, 0], held & (np.abs(warp[:, 0]) < _MAX_REFINEMENT) & (np.abs(step[:, 0]) < 0.2)
