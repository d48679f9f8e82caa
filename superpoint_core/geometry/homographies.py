"""Homographies between pixel grids whose first pixel's centre is (0, 0). Sizes are (w, h)."""

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.settings import Settings

Size = tuple[int, int]


class HomographyRanges(Settings):
    """Each limit lies two standard deviations out on a truncated normal."""

    crop: float = Field(0.85, gt=0, le=1, description="Share of each side in the central crop.")
    translation: float = Field(0.1, ge=0, le=1, description="Largest shift, as a share of a side.")
    scale: float = Field(1.3, ge=1, le=8, description="Largest zoom, in or out.")
    rotation: float = Field(90, ge=0, le=180, description="Largest roll in degrees.")
    perspective: float = Field(
        0.2, ge=0, le=0.45, description="Largest relative change of depth from centre to edge."
    )
    stretch: float = Field(1, ge=1, le=4, description="Largest foreshortening along any axis.")


def truncated_normal(random: np.random.Generator, limit: float) -> float:
    while abs(value := random.standard_normal()) > 2:
        pass
    return float(value * limit / 2)


def translation(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], np.float64)


def rotation(radians: float) -> Array:
    cos, sin = np.cos(radians), np.sin(radians)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def scaling(x: float, y: float) -> Array:
    return np.diag([x, y, 1.0])


def about_centre(homography: Array, size: Size) -> Array:
    x, y = (size[0] - 1) / 2, (size[1] - 1) / 2
    return translation(x, y) @ homography @ translation(-x, -y)


def resizing(source: Size, target: Size) -> Array:
    """What `cv2.resize` does to coordinates: it aligns pixel edges, not centres."""
    scale = scaling(target[0] / source[0], target[1] / source[1])
    return translation(-0.5, -0.5) @ scale @ translation(0.5, 0.5)


def sample_homography(random: np.random.Generator, size: Size, ranges: HomographyRanges) -> Array:
    """Crop, translation, scale, rotation and symmetric perspective, applied in that order."""
    shift = [truncated_normal(random, ranges.translation) * side for side in size]
    zoom = np.exp(truncated_normal(random, np.log(ranges.scale)))
    stretch = np.exp(truncated_normal(random, np.log(ranges.stretch)) / 2)
    axis = rotation(random.uniform(0, np.pi))
    perspective = np.eye(3)
    perspective[2, :2] = [truncated_normal(random, ranges.perspective) * 2 / s for s in size]
    composed = (
        perspective
        @ rotation(np.radians(truncated_normal(random, ranges.rotation)))
        @ (axis @ scaling(zoom * stretch, zoom / stretch) @ axis.T)
        @ translation(*shift)
        @ scaling(1 / ranges.crop, 1 / ranges.crop)
    )
    return about_centre(composed, size)


def warp_points(points: Array, homography: Array) -> Array:
    projected = points @ homography[:, :2].T + homography[:, 2]
    with np.errstate(divide="ignore", invalid="ignore"):
        return projected[..., :2] / projected[..., 2:]


def area_ratio(homography: Array, target: Size) -> float:
    """Pixels of the target for each one of the source, at the target's centre."""
    back = np.linalg.inv(homography)
    depth = back[2] @ ((target[0] - 1) / 2, (target[1] - 1) / 2, 1)
    return float(abs(depth**3 / np.linalg.det(back)))


def inside(points: Array, size: Size, margin: float = 0) -> Array:
    return ((points >= margin) & (points <= np.array(size) - 1 - margin)).all(axis=-1)


def size_of(image: Array) -> Size:
    return image.shape[1], image.shape[0]
