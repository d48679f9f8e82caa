"""One bad message, among the demo scene's good ones, does the real back-ends no harm."""

from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from itertools import islice

import numpy as np
import pytest
from support.scripted_backend import FEATURES, MOUNT, Scripted

from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.sources import demo


def spoilt(values, value):
    values = values.copy()
    values.flat[::100] = value
    return values


def malformed(features):
    """Each with the field that its error must name."""
    yield "width", replace(features, image_size=(0, 0))
    for baseline in (np.inf, np.nan, -0.1, 0.0):
        yield "baseline", replace(features, baseline=baseline)
    for intrinsics in ([0, 0, 0, 0], [-480, 480, 320, 240], [480, 480, np.nan, 240], [480, 480]):
        yield "intrinsics", replace(features, intrinsics=np.array(intrinsics, float))
    for name in ("keypoints", "undistorted_keypoints", "scores", "descriptors"):
        yield name, replace(features, **{name: spoilt(getattr(features, name), np.inf)})
    yield "keypoints", replace(features, keypoints=spoilt(features.keypoints, 1e6))
    for name in ("scores", "depth", "binary_descriptors", "undistorted_keypoints", "track_ids"):
        yield name, replace(features, **{name: getattr(features, name)[1:]})


@pytest.mark.parametrize("backend", ["reference", "orbslam3"])
def test_they_are_refused_by_name_and_tracking_goes_on(backend):
    if backend == "orbslam3" and not find_spec("pyorbslam3"):
        pytest.skip("pyorbslam3 is not installed")
    frontend = Frontend(FrontendSettings.parse({}))
    settings = BackendSettings.parse({"backend": backend})
    with closing(Runner(settings, None, waits=True)) as runner:
        for index, frame in enumerate(islice(demo.open_demo("rgbd").frames(), 6)):
            features, before = frontend.process(frame).features, runner.estimate
            for name, bad in malformed(features):
                with pytest.raises(InputError, match=f"Features.{name}"):
                    runner.track(frame.stamp, bad, np.eye(4))
            assert runner.estimate is before
            unknown = spoilt(features.depth, [np.nan, np.inf, -np.inf][index % 3])
            estimate = runner.track(frame.stamp, replace(features, depth=unknown), np.eye(4))
            np.testing.assert_allclose(estimate.pose.map_from_body, demo.pose_at(index), atol=0.01)
            assert np.linalg.eigvalsh(estimate.pose.odom_covariance).min() > 0
        assert estimate.maps == 1 and np.isfinite(runner.map_points()).all()


@pytest.mark.parametrize("pose", [np.full((4, 4), np.nan), np.zeros((4, 4)), np.eye(3)])
def test_a_pose_that_is_none_is_refused(monkeypatch, pose):
    runner = Scripted(monkeypatch).runner
    with pytest.raises(InputError, match="mount"):
        runner.track(0, FEATURES, pose)
    with pytest.raises(InputError, match="odometry"):
        runner.track(0, FEATURES, MOUNT, pose)
    with pytest.raises(InputError, match="the pose"):
        runner.set_pose(pose)
    with pytest.raises(InputError, match="covariance"):
        runner.set_pose(np.eye(4), -np.eye(6))
