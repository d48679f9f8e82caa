"""Eight kinds of imaging noise on float32 images in 0..1. None of them moves a point."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from superpoint_core.arrays import Array
from superpoint_core.geometry.homographies import size_of


def motion_blurred(image: Array, length: float, angle: float) -> Array:
    reach = int(length / 2) + 1
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    kernel = (length / 2 + 0.5 - np.abs(along)).clip(0, 1) * (1 - np.abs(across)).clip(0, 1)
    return cv2.filter2D(image, -1, (kernel / kernel.sum()).astype(np.float32))


def to_bytes(image: Array) -> Array:
    return (image.clip(0, 1) * 255 + 0.5).astype(np.uint8)


def _shadow(random: Generator, image: Array, strength: float) -> Array:
    coarse = random.uniform(-0.6, 0.3, random.integers(2, 7, 2)).astype(np.float32)
    return image * np.exp(
        strength * cv2.resize(coarse, size_of(image), interpolation=cv2.INTER_CUBIC)
    )


def _contrast(random: Generator, image: Array, strength: float) -> Array:
    curved = np.maximum(image, 1e-6) ** np.float32(np.exp(random.uniform(-0.6, 0.6) * strength))
    mean = curved.mean()
    return mean + (curved - mean) * np.float32(np.exp(random.uniform(-0.6, 0.3) * strength))


def _brightness(random: Generator, image: Array, strength: float) -> Array:
    return image * np.float32(np.exp(random.uniform(-0.7, 0.25) * strength))


def _motion_blur(random: Generator, image: Array, strength: float) -> Array:
    return motion_blurred(image, 1 + random.uniform(0, 6) * strength, random.uniform(0, np.pi))


def _defocus(random: Generator, image: Array, strength: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), 0.2 + random.uniform(0, 1.1) * strength)


def _gaussian(random: Generator, image: Array, strength: float) -> Array:
    grain = random.standard_normal(image.shape, np.float32)
    if random.random() < 0.3:  # demosaicing correlates neighbours
        grain = cv2.GaussianBlur(grain, (3, 3), 0.6) * 1.6
    return image + grain * np.float32(random.uniform(0, 0.05) * strength)


def _speckle(random: Generator, image: Array, strength: float) -> Array:
    count = round(image.size * random.uniform(0, 0.006) * strength)
    speckled = image.copy()
    speckled.flat[random.integers(0, image.size, count)] = random.integers(0, 2, count)
    return speckled


def _compression(random: Generator, image: Array, strength: float) -> Array:
    quality = max(int(95 - random.uniform(0, 55) * strength), 10)
    encoded = cv2.imencode(".jpg", to_bytes(image), [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), np.float32) / 255


# In the order that light meets them: scene, lens, sensor, encoder.
NOISE_KINDS: dict[str, Callable[[Generator, Array, float], Array]] = {
    "shadow": _shadow,
    "contrast": _contrast,
    "brightness": _brightness,
    "motion_blur": _motion_blur,
    "defocus": _defocus,
    "gaussian": _gaussian,
    "speckle": _speckle,
    "compression": _compression,
}


def add_noise(
    random: Generator, image: Array, strengths: dict[str, float], probability: float = 1
) -> Array:
    """Apply each named kind with the given probability, then round to 8 bits as a camera does."""
    for kind, apply in NOISE_KINDS.items():
        if strengths.get(kind) and random.random() < probability:
            image = apply(random, image, strengths[kind]).clip(0, 1)
    return to_bytes(image).astype(np.float32) / 255
