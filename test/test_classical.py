"""Labels from classical detectors."""

import cv2
import numpy as np
import pytest

pytest.importorskip("torch")

from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.training.adaptation import label_image
from superpoint_core.training.recipe import AdaptationSettings


@pytest.mark.parametrize("detector", ["corners", "blobs"])
def test_labels_lie_on_the_spot_and_not_on_the_line(rng, detector):
    y, x = np.mgrid[:96, :128]
    image = np.uint8(60 + 150 * np.exp(-((x - 40.3) ** 2 + (y - 30.6) ** 2) / 2))
    image[70:72] = 220
    # One warp in twelve may resample the line into a bump, which scores at most 1/12.
    settings = AdaptationSettings(detectors={detector: 1}, homographies=12, min_score=0.09)
    network = Network.from_weights(load_weights())
    points, _ = label_image(network, cv2.GaussianBlur(image, (0, 0), 0.5), settings, rng)
    inner = points[(np.abs(points - (64, 48)) < (54, 38)).all(axis=1)]
    np.testing.assert_allclose(inner, [[40.3, 30.6]], atol=0.25)
