"""Front-end and odometry together, in rendered rooms where things move."""

import cv2
import numpy as np
import pytest
from support import stage
from support.point_worlds import estimates_of
from support.scenes import SMALL, moved

from superpoint_core import Tracker
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources import demo

CAMERA = Camera.pinhole((480, 360), (360, 360, 239.5, 179.5))
FRAMES = 40


def errors_of(moments, mode="rgbd"):
    """Each frame's error of position; NaN without a pose."""
    frames, truth = stage.film(moments, mode, CAMERA)
    frontend = Frontend(FrontendSettings.parse({"threads": 1, "max_keypoints": 600}))
    estimates = estimates_of(frontend.process(frame).features for frame in frames)
    assert estimates[-1].maps == 1
    places = [e.pose.odom_from_body[:3, 3] if e.pose else [np.nan] * 3 for e in estimates]
    return np.linalg.norm(places - truth.poses[:, :3, 3], axis=1)


def person(x, z, width=0.5, turn=0.0, texture="text.png"):
    across = width * np.array([np.cos(turn), 0, -np.sin(turn)])
    return stage.panel(demo.photograph(texture).T.copy(), (x, -0.7, z), across, (0, 1.4, 0))


MOVERS = {
    "crosses": lambda i: person(-0.9 + 0.02 * i, 1.5),
    "comes into view, close": lambda i: person(-1.0 + 0.03 * i, 0.8),
    "creeps, with half of the points": lambda i: person(-0.6 + 0.004 * i, 1.4, 0.6, 0, "grass.png"),
    "stands, then sets off": lambda i: person(0.01 * max(i - 20, 0), 1.2, texture="camera.png"),
    "a door opens": lambda i: person(-0.9, 1.6, 0.9, 0.015 * max(i - 10, 0), "camera.png"),
}


@pytest.mark.parametrize(
    ("mover", "speed", "mode"),
    [(name, 0, "rgbd") for name in MOVERS] + [("crosses", 0.01, "stereo")],
)
def test_what_moves_does_not_move_the_pose(mover, speed, mode):
    moments = [([*stage.demo_room(), MOVERS[mover](i)], moved(z=speed * i)) for i in range(FRAMES)]
    assert errors_of(moments, mode).max() < 0.02


def test_someone_who_fills_the_view_for_a_while_is_not_followed():
    walked = [person(-1.45 + 0.03 * i, 0.5, 1.0, texture="gravel.png") for i in range(65)]
    errors = errors_of([([*stage.demo_room(), near], np.eye(4)) for near in walked])
    assert 5 < np.isnan(errors).sum() < 25 and np.nanmax(errors) < 0.02 and errors[-1] < 0.003


def test_a_turn_on_the_spot_ends_where_it_began():
    room = stage.box_room(2)
    errors = errors_of([(room, moved(turn=(0, np.radians(8 * i), 0))) for i in range(46)])
    assert errors.max() < 0.02


def test_tracks_do_not_wander_while_the_camera_stands(extractor, rng):
    still, tracker = cv2.resize(demo.render(np.eye(4))[0], (320, 240), interpolation=3), Tracker()
    first, *_, last = (
        tracker.update(extractor(stage.through_sensor(still, rng)))[0] for _ in range(120)
    )
    _, before, after = np.intersect1d(first.track_ids, last.track_ids, return_indices=True)
    drift = np.linalg.norm(last.keypoints[after] - first.keypoints[before], axis=1)
    assert len(drift) > 0.8 * len(first) and np.median(drift) < 0.1


@pytest.mark.parametrize("mode", ["rgbd", "stereo"])
def test_the_pose_goes_on_when_the_camera_halves_its_resolution(mode):
    moments = [(stage.demo_room(), demo.pose_at(index)) for index in range(12)]
    (large, truth), (small, _) = (stage.film(moments, mode, each) for each in (demo.CAMERA, SMALL))
    frontend = Frontend(FrontendSettings.parse({"threads": 1}))
    estimates = estimates_of(frontend.process(frame).features for frame in large[:6] + small[6:])
    assert {each.state for each in estimates} == {"tracking"} and estimates[-1].maps == 1
    assert np.linalg.norm((estimates[-1].pose.map_from_body - truth.poses[-1])[:3, 3]) < 0.02
