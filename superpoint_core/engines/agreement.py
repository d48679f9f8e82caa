"""Whether an engine's outputs are close enough to the FP32 reference to be used."""

from collections.abc import Sequence

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines.onnx_graph import Precision

# Largest error of an output, as a share of the reference's root mean square.
_TOLERANCE = {"fp32": 0.005, "fp16": 0.05, "int8": 0.35}


def probe_images(batch: int, height: int, width: int) -> Array:
    """Overlapping grey boxes: corners at every contrast, different in each image."""
    random = np.random.default_rng(0)
    images = np.full((batch, height, width), 0.5, np.float32)
    for image in images:
        for _ in range(height * width // 600 + 4):
            top, left, tall, wide = random.integers([0, 0, 6, 6], [height, width, 48, 48])
            image[top : top + tall, left : left + wide] = random.uniform(0.1, 0.9)
        image[:] = cv2.GaussianBlur(image, (0, 0), 0.8)
    return images


def disagreement(
    outputs: Sequence[Array | None], reference: Sequence[Array | None], precision: Precision
) -> str:
    """What is wrong with `outputs`, or an empty string."""
    for name, got, wanted in zip(("heatmap", "descriptors"), outputs, reference, strict=True):
        if wanted is None:
            continue
        if got is None or got.shape != wanted.shape:
            return f"its output {name} does not have the shape {wanted.shape}"
        error = np.linalg.norm(got - wanted) / np.linalg.norm(wanted)
        if not error <= _TOLERANCE[precision]:
            return (
                f"its output {name} differs from the reference by {error:.1%}, "
                f"and {_TOLERANCE[precision]:.1%} is allowed"
            )
    return ""
