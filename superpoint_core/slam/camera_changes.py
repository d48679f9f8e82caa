"""Notices when frames stop describing the scene as the earlier ones did."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.models.weights import space_of
from superpoint_core.slam.observations import is_stereo

_TOLERANCE = 0.003  # share of the image's side, or of the baseline; autofocus moves less a frame
_DISTORTION_TOLERANCE = 0.004  # radians
_LENS_POINTS = 60


class CameraChanges:
    """A change of size alone, or of RGB-D's virtual baseline, is none: rays and depths stay."""

    def __init__(self) -> None:
        self._last: Features | None = None
        self._baseline, self._is_pinhole = 0.0, False
        self._lens: tuple[Array, Array] | None = None

    def before(self, features: Features) -> str:
        """What has changed since the last frame, if anything."""
        last, self._last = self._last, features
        changes = {
            "the descriptors": last is not None and _space(last) != _space(features),
            "the intrinsics": last is not None and _view_change(last, features) > _TOLERANCE,
            "the baseline": self._has_new_baseline(features),
            "the distortion": self._has_new_distortion(features),
        }
        return next((name for name, has_changed in changes.items() if has_changed), "")

    def _has_new_baseline(self, features: Features) -> bool:
        if not (is_stereo(features) and features.baseline):
            return False
        before, self._baseline = self._baseline or features.baseline, features.baseline
        return abs(features.baseline / before - 1) > _TOLERANCE

    def _has_new_distortion(self, features: Features) -> bool:
        """`Features` names no lens model, so a ray's angle is fitted to its radius in the image."""
        is_pinhole = np.array_equal(features.keypoints, features.undistorted_keypoints)
        was_pinhole, self._is_pinhole = self._is_pinhole, is_pinhole
        if is_pinhole and was_pinhole and self._lens:
            return False
        some = slice(None, None, len(features) // (2 * _LENS_POINTS) + 1)
        focal, centre = features.intrinsics[:2], features.intrinsics[2:]
        radii, ideal = (
            np.hypot(*((points[some] - centre) / focal).T)
            for points in (features.keypoints, features.undistorted_keypoints)
        )
        radii, angles = radii[np.isfinite(ideal)], np.arctan(ideal[np.isfinite(ideal)])
        if len(radii) < _LENS_POINTS:
            return False
        powers = np.vander(radii * radii, 4) * radii[:, None]
        fitted = np.linalg.lstsq(powers, angles, rcond=None)[0]
        rim = len(radii) // 10
        before, self._lens = self._lens, (fitted, np.sort(radii)[[rim, -rim]])
        if before is None:
            return False
        earlier, (least, most) = before  # a fit holds only where it had points
        errors = np.abs(powers[(radii > least) & (radii < most)] @ (fitted - earlier))
        return bool(np.count_nonzero(errors > _DISTORTION_TOLERANCE) > rim)


def _space(features: Features) -> tuple[str, int]:
    return space_of(features.weights_id), features.descriptors.shape[1]


def _view_change(before: Features, after: Features) -> float:
    pairs = zip(_field_of_view(before), _field_of_view(after), strict=True)
    return max(abs(first - second) for first, second in pairs)


def _field_of_view(features: Features) -> tuple[float, ...]:
    (fx, fy, cx, cy), (width, height) = features.intrinsics.tolist(), features.image_size
    return fx / width, fy / height, (cx + 0.5) / width, (cy + 0.5) / height
