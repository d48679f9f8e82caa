"""A view's pose against keyframes: descriptor matches, P3P in PROSAC, then guided matches.

The state is the camera's pose. A match's residual is the error of its ray and, where the view has
one, of its inverse depth. The keyframe's own error of depth is marginalised out of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.geometry.poses import inverse, pose_from_vector
from superpoint_core.slam.views import View

_ANYWHERE = MatchSettings.parse({"binary": True, "ratio": 0.95, "max_hamming": 84})
_GUIDED = _ANYWHERE.changed(ratio=1, max_hamming=90)
_FEWEST_SEEDS, _MOST_SEEDS, _DRAWS = 10, 150, 300
_NOMINAL_FOCAL = 500.0  # OpenCV's RANSAC is tuned for pixels
_SEED_ERROR, _REACH = 0.014, 0.016  # radians: about 7 and 8 px of a VGA camera
_PIXEL_NOISE, _DISPARITY_NOISE, _RELATIVE_DEPTH_NOISE = 0.8, 0.2, 0.01
_FINEST_PIXEL = 1 / 700  # radians; in a larger image, points are no better placed
_HUBER_CHI2, _OUTLIER_CHI2 = 4.0, 12.0
_UNKNOWN_DEPTH_NOISE = 1e3
# Errors of nearby points are not independent, so more than these do not make a pose more certain.
_INDEPENDENT_POINTS = 30
# No calibration is perfect: metres and radians, for a scene that is one metre away.
_LEAST_SIGMAS = 0.003, 0.002
_CELLS, _TELLING_POINTS = 8, 4  # along a side of the view; in a cell


@dataclass(frozen=True, eq=False)
class Registration:
    world_from_camera: Array
    covariance: Array  # (6, 6), along the camera's axes
    inliers: int
    matched_share: float  # of the points that both views should show
    explained_share: float  # of the parts of the view in which the keyframe has several points

    @property
    def is_plausible(self) -> bool:
        """Enough where the pose was expected anyway. Chance matches can reach this too."""
        return self.inliers >= 30 and self.matched_share >= 0.15 and self.explained_share >= 0.45

    @property
    def evidence(self) -> float:
        """That this is the keyframe's own place: about 1 for a good view, below 0 for a poor one.

        A place that only looks alike has as many inliers, but leaves parts of the view unexplained.
        """
        evidence = float(np.clip((self.explained_share - 0.68) / 0.22, -1, 1.25))
        return evidence if self.inliers >= 50 and self.matched_share >= 0.22 else min(evidence, 0)


class _Matches(NamedTuple):
    points: Array  # (N, 3) in the world: positions times inverse depths
    inverse_depths: Array
    origins: Array  # (N, 3) of each point's keyframe
    ray_noise: Array
    depth_noise: Array
    seen: Array  # indices into the view


class Registrar:
    """Registers one view. A keyframe is given as its `View` and its pose in some world."""

    def __init__(self, view: View) -> None:
        self._view, points = view, view.points
        self._descriptors = np.ascontiguousarray(points["descriptor"])
        self._rays = np.ascontiguousarray(points["ray"])
        self._measured = np.c_[self._rays, points["inverse_depth"]].astype(float)
        self._ray_noise, depth_noise = _noise_of(view, points)
        self._depth_noise = np.where(points["inverse_depth"] > 0, depth_noise, _UNKNOWN_DEPTH_NOISE)
        self._least = self._rays.min(axis=0, initial=0)
        self._most = self._rays.max(axis=0, initial=0)

    def register(self, keyframe: View, world_from_keyframe: Array) -> Registration | None:
        """Needs no guess."""
        points = keyframe.with_depth()
        pairs = nearest_neighbours(points["descriptor"].copy(), self._descriptors, _ANYWHERE)
        pairs = pairs.only(np.argsort(pairs.distances, kind="stable")[:_MOST_SEEDS])
        if len(pairs.first) < _FEWEST_SEEDS:
            return None
        seeds = points[pairs.first]
        found = _ransac(View(seeds, 0, 0).positions(), self._rays[pairs.second])
        if found is None:
            return None
        camera_from_keyframe, kept = found
        matches = _matches(keyframe, world_from_keyframe, seeds[kept], pairs.second[kept])
        pose, _, _ = self._refine(camera_from_keyframe @ inverse(world_from_keyframe), matches, 2)
        return self.register_near(inverse(pose), [(keyframe, world_from_keyframe)])

    def register_expected(
        self, world_from_camera: Array | None, keyframe: View, world_from_keyframe: Array
    ) -> Registration | None:
        """A good guess saves the RANSAC, and a bad one does no harm."""
        if world_from_camera is not None:
            found = self.register_near(world_from_camera, [(keyframe, world_from_keyframe)])
            if found and found.evidence >= 1:
                return found
        return self.register(keyframe, world_from_keyframe)

    def register_near(
        self, world_from_camera: Array, keyframes: Sequence[tuple[View, Array]]
    ) -> Registration | None:
        """From a guess that is good to a few pixels. The shares are of the first keyframe."""
        pose = inverse(world_from_camera)
        guided = [self._match_near(pose, *keyframe) for keyframe in keyframes]
        matches = _Matches(*map(np.concatenate, zip(*(each[0] for each in guided), strict=True)))
        if len(matches.seen) < _FEWEST_SEEDS:
            return None
        pose, information, fit = self._refine(pose, matches, 3)
        inliers = len(np.unique(matches.seen[fit]))
        if inliers < _FEWEST_SEEDS or not np.isfinite(pose).all():
            return None
        covariance = np.linalg.inv(information) * max(fit.sum() / _INDEPENDENT_POINTS, 1)
        depth = 1 / np.median(matches.inverse_depths[fit])
        covariance += np.diag(np.repeat(np.multiply(_LEAST_SIGMAS, (depth, 1)), 3) ** 2)
        first, expected = guided[0]
        shares = self._shares(expected, first.seen[fit[: len(first.seen)]])
        return Registration(inverse(pose), (covariance + covariance.T) / 2, inliers, *shares)

    def _match_near(
        self, camera_from_world: Array, keyframe: View, world_from_keyframe: Array
    ) -> tuple[_Matches, Array]:
        """Also gives the rays at which the keyframe's points should be seen."""
        points, pose = keyframe.with_depth(), camera_from_world @ world_from_keyframe
        moved = keyframe.positions() @ pose[:3, :3].T + pose[:3, 3]
        rays = moved[:, :2] / np.maximum(moved[:, 2:], 1e-6)
        shown = ((rays >= self._least) & (rays <= self._most)).all(axis=1)
        points, rays = points[shown], rays[shown].astype(np.float32)
        radii = _REACH * np.sqrt(1 + np.einsum("ij,ij->i", rays, rays))
        # The matcher's grid is laid out for pixels.
        scale = np.float32(self._view.focal_length)
        windows = Windows(rays * scale, self._rays * scale, radii * scale)
        pairs = nearest_neighbours(points["descriptor"].copy(), self._descriptors, _GUIDED, windows)
        return _matches(keyframe, world_from_keyframe, points[pairs.first], pairs.second), rays

    def _refine(self, pose: Array, matches: _Matches, steps: int) -> tuple[Array, Array, Array]:
        """Gauss-Newton on camera_from_world. Also gives the information, and which matches fit."""
        for step in range(steps):
            residuals, jacobians = self._linearise(pose, matches)
            chi2 = np.einsum("ij,ij->i", residuals, residuals)
            fit = chi2 < _OUTLIER_CHI2
            weights = np.sqrt(_HUBER_CHI2 / np.maximum(chi2, _HUBER_CHI2))
            weights *= fit if step == steps - 1 else _OUTLIER_CHI2 / np.maximum(chi2, _OUTLIER_CHI2)
            weighted = (jacobians * weights[:, None, None]).reshape(-1, 6)
            information = weighted.T @ jacobians.reshape(-1, 6) + 1e-3 * np.eye(6)
            change = np.linalg.solve(information, weighted.T @ residuals.ravel())
            pose = pose_from_vector(change) @ pose
        return pose, information, fit

    def _linearise(self, pose: Array, matches: _Matches) -> tuple[Array, Array]:
        """Whitened residuals (N, 3), and their Jacobians (N, 3, 6) by a motion of the scene."""
        rotation, translation = pose[:3, :3], pose[:3, 3]
        moved = matches.points @ rotation.T + matches.inverse_depths[:, None] * translation
        scale = 1 / np.maximum(moved[:, 2:], 1e-3)
        expected = np.c_[moved[:, :2], matches.inverse_depths] * scale
        origins = matches.origins @ rotation.T + translation
        by_depth = (np.c_[origins[:, :2], np.ones(len(scale))] - expected * origins[:, 2:]) * scale
        (x, y, d), zero = expected.T, np.zeros(len(scale))
        rows = [
            [d, zero, -x * d, -x * y, 1 + x * x, -y],
            [zero, d, -y * d, -1 - y * y, x * y, x],
            [zero, zero, -d * d, -y * d, x * d, zero],
        ]
        errors = self._measured[matches.seen] - expected
        system = np.concatenate([np.array(rows).transpose(2, 0, 1), errors[..., None]], axis=2)
        ray_noise = np.hypot(self._ray_noise[matches.seen], matches.ray_noise * scale[:, 0])
        noise = np.c_[ray_noise, ray_noise, self._depth_noise[matches.seen]]
        system /= noise[..., None]
        # The inverse square root of the identity plus an outer product.
        along = by_depth * matches.depth_noise[:, None] / noise
        root = np.sqrt(1 + np.einsum("ij,ij->i", along, along))
        system -= (along / (root * (root + 1))[:, None])[..., None] * (along[:, None] @ system)
        return system[..., 6], system[..., :6]

    def _shares(self, expected: Array, inliers: Array) -> tuple[float, float]:
        keyframes, own, fitting = map(self._counts, (expected, self._rays, self._rays[inliers]))
        telling = keyframes >= _TELLING_POINTS
        matched = len(inliers) / max(np.minimum(keyframes, own).sum(), len(inliers), 1)
        return float(matched), float(np.count_nonzero(fitting[telling]) / max(telling.sum(), 1))

    def _counts(self, rays: Array) -> Array:
        cells = (rays - self._least) / (self._most - self._least + 1e-6) * _CELLS
        column, row = np.minimum(cells.astype(int), _CELLS - 1).T
        return np.bincount(row * _CELLS + column, minlength=_CELLS**2)


def _noise_of(view: View, points: Array) -> tuple[Array, Array]:
    """Standard deviations of the points' rays and inverse depths."""
    stretch = np.sqrt(1 + np.einsum("ij,ij->i", points["ray"], points["ray"]))
    relative = _RELATIVE_DEPTH_NOISE * points["inverse_depth"].astype(float)
    return (
        _PIXEL_NOISE * max(1 / view.focal_length, _FINEST_PIXEL) * stretch,
        np.hypot(_DISPARITY_NOISE * view.disparity_unit, relative),
    )


def _matches(keyframe: View, world_from_keyframe: Array, points: Array, seen: Array) -> _Matches:
    inverse_depths = points["inverse_depth"].astype(float)
    lifted = np.c_[points["ray"], np.ones(len(points)), inverse_depths]
    origins = np.broadcast_to(world_from_keyframe[:3, 3], (len(points), 3))
    noise = _noise_of(keyframe, points)
    return _Matches(lifted @ world_from_keyframe[:3].T, inverse_depths, origins, *noise, seen)


def _ransac(positions: Array, rays: Array) -> tuple[Array, Array] | None:
    """camera_from_keyframe, and the indices of the inliers. The best matches come first."""
    settings = cv2.UsacParams()
    settings.sampler, settings.loMethod = cv2.SAMPLING_PROSAC, cv2.LOCAL_OPTIM_NULL
    settings.maxIterations, settings.threshold = _DRAWS, _SEED_ERROR * _NOMINAL_FOCAL
    positions, pixels = positions.astype(float), rays.astype(float) * _NOMINAL_FOCAL
    lens = np.diag([_NOMINAL_FOCAL, _NOMINAL_FOCAL, 1])
    try:
        found, *_, kept = cv2.solvePnPRansac(positions, pixels, lens, np.zeros(4), params=settings)
        if not found or kept is None or len(kept) < _FEWEST_SEEDS:
            return None
        # RANSAC's own final fit fails on a flat wall.
        rows = np.asarray(kept, int).ravel()
        found, rotation, translation = cv2.solvePnP(
            positions[rows], pixels[rows], lens, None, flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # the points coincide, or lie on a line
        return None
    vector = np.r_[translation.ravel(), rotation.ravel()] if found else np.full(6, np.nan)
    return (pose_from_vector(vector), rows) if np.isfinite(vector).all() else None
