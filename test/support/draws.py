"""Made-up inputs, and seeded draws for property tests."""

import os

import cv2
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from superpoint_core import Features
from superpoint_core.frontend.descriptors import normalised

RANDOM = st.integers(0, 2**32).map(np.random.default_rng)
SIDE, COUNT = st.integers(1, 70), st.integers(0, 70)
some = settings(max_examples=int(os.environ.get("SUPERPOINT_EXAMPLES", 40)))


def floats(rng, *shape):
    return rng.standard_normal(shape, np.float32)


def texture(rng, height, width):
    smooth = cv2.GaussianBlur(floats(rng, height, width), (0, 0), 2)
    return np.uint8(np.clip(128 + 300 * smooth, 0, 255))


def made_up(points, descriptors, **more):
    return Features(
        keypoints=np.float32(points),
        scores=np.ones(len(points), np.float32),
        descriptors=normalised(np.float32(descriptors)),
        binary_descriptors=np.packbits(np.tile(descriptors, 4) > 0, axis=1),
        image_size=more["image"].shape[::-1] if "image" in more else (640, 480),
        **more,
    )
