"""The pinhole image on which ORB-SLAM3 believes our undistorted keypoints to lie."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.homographies import Size, inside

_WIDEST_RAY = np.radians(68)  # beyond it, a pinhole magnifies a point's error too much to use it
_MARGIN = 0.02  # share of a side, for what the fitted lens leaves out


@dataclass(frozen=True)
class Canvas:
    origin: Array
    size: Size
    lens: Array  # a ray's angle as a polynomial of its raw radius, in focal lengths

    @classmethod
    def fitted(cls, features: Features) -> "Canvas":
        """`Features` names no lens model, but its two sets of positions show the lens."""
        focal, centre = features.intrinsics[:2], features.intrinsics[2:]
        known = np.isfinite(features.undistorted_keypoints).all(axis=1)
        raw, pinhole = features.keypoints[known], features.undistorted_keypoints[known]
        if np.abs(raw - pinhole).max(initial=0) < 0.01:
            return cls(np.zeros(2), features.image_size, np.zeros(0))
        radii, ideal = (np.hypot(*((points - centre) / focal).T) for points in (raw, pinhole))
        terms = np.linalg.lstsq(np.c_[radii, radii**3], np.arctan(ideal), rcond=None)[0]
        lens = np.array([terms[1], 0, terms[0], 0])
        steps = np.linspace(0, 1, 33)
        spread = np.stack(np.meshgrid(steps, steps), 2).reshape(-1, 2) * features.image_size
        offsets = (spread - centre) / focal
        radii = np.hypot(*offsets.T).clip(1e-9)
        angles = np.polyval(lens, radii).clip(0, _WIDEST_RAY)
        spread = offsets * (np.tan(angles) / radii)[:, None] * focal + centre
        low, high = spread.min(axis=0), spread.max(axis=0)
        margin = _MARGIN * (high - low)
        width, height = np.ceil(high - low + 2 * margin).astype(int).tolist()
        return cls(np.floor(low - margin), (width, height), lens)

    def place(self, features: Features) -> tuple[Array, Array]:
        """Each keypoint's position, and by how much undistorting magnified its error.

        That is infinite for a point that is of no use.
        """
        positions = (features.undistorted_keypoints - self.origin).astype(np.float32)
        magnified = np.ones(len(features))
        if len(self.lens):
            radii = np.hypot(
                *((features.keypoints - features.intrinsics[2:]) / features.intrinsics[:2]).T
            )
            angles = np.polyval(self.lens, radii)
            magnified = np.polyval(np.polyder(self.lens), radii) / np.cos(angles) ** 2
            magnified[angles > _WIDEST_RAY] = np.inf
        # The first pixel is the filler's.
        usable = inside(positions, self.size) & (positions.max(axis=1, initial=0) >= 1)
        return positions, np.where(usable, magnified, np.inf)
