import numpy as np
import pytest
from support.scenes import moved

from superpoint_core import Features
from superpoint_core.backends.rolling_shutter import RollingShutter


def seen(points, seconds):
    """Pixels and depths, from a camera that sways as it slides."""
    pose = moved(x=0.2 * seconds, turn=0.15 * np.sin(np.array([5, 7, 3]) * seconds))
    local = (points - pose[:3, 3]) @ pose[:3, :3]
    return local[:, :2] / local[:, 2:] * 500 + (320, 240), local[:, 2]


@pytest.mark.parametrize("readout", [0, 0.025])
def test_the_readout_is_learnt_and_its_shear_undone(rng, readout):
    points, shutter = rng.uniform((-1, -0.8, 2), (1.4, 0.8, 4), (300, 3)), RollingShutter()
    for frame in range(60):
        true, depth = seen(points, frame / 30)
        early, late = (seen(points, frame / 30 + side * readout)[0] for side in (-0.5, 0.5))
        pixels = early + (late - early) * true[:, 1:] / 480 + rng.normal(0, 0.1, true.shape)
        fields = dict.fromkeys(("keypoints", "undistorted_keypoints"), np.float32(pixels))
        fields |= dict.fromkeys(("scores", "descriptors", "binary_descriptors", "depth"), depth)
        camera = {"image_size": (640, 480), "intrinsics": np.array([500.0, 500, 320, 240])}
        features = Features(track_ids=np.arange(300), **fields, **camera)
        straight = shutter.straightened(frame * 10**9 // 30, features).undistorted_keypoints
    assert 0.7 * readout <= shutter.readout_seconds < readout + 0.001  # it errs on the low side
    assert np.abs(straight - true).mean() < max(np.abs(pixels - true).mean() / 2.5, 0.1)
