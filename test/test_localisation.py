"""Localising in a stored map, in a hall of made-up points whose true poses are known."""

from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from support.imus import cheap_imu
from support.point_hall import (
    LAP,
    OTHER_LENS,
    Hall,
    localiser,
    mapper,
    metres_off,
    pose_at,
    run,
    stamp_of,
)

from superpoint_core import InputError
from superpoint_core.geometry.poses import inverse

pytestmark = pytest.mark.filterwarnings("error")
TWIN = LAP // 2  # frames, after which the wall of the frames 1 to 14 comes again


@pytest.fixture(scope="module")
def hall():
    return Hall(alike=TWIN)


@pytest.fixture(scope="module")
def hall_map(hall, tmp_path_factory):
    """Of three quarters of the ring."""
    path = tmp_path_factory.mktemp("maps") / "hall.spmap"
    with closing(mapper()) as runner:
        run(runner, hall.walk(range(85)))
        runner.save_map(path)
    return path


def errors_of(estimates, frames, **options):
    """NaN where no pose in `map` is given."""
    poses = (each.pose.map_from_body if each.pose and each.in_map else None for each in estimates)
    pairs = zip(poses, frames, strict=True)
    return np.array([np.nan if p is None else metres_off(p, f, **options) for p, f in pairs])


@pytest.mark.parametrize("has_depth", [True, False])
def test_another_camera_is_found_with_no_guess_and_followed_in_metres(hall, hall_map, has_depth):
    stored, frames = hall_map.read_bytes(), range(30, 50)
    with closing(localiser(hall_map, "stereo" if has_depth else "mono")) as runner:
        estimates = run(runner, hall.walk(frames, OTHER_LENS, has_depth, inwards=0.3))
        assert runner.map_snapshot() is None
    errors = errors_of(estimates, frames, inwards=0.3)
    assert np.isnan(errors[0]) and errors[2:].max() < 0.08
    assert estimates[-1].is_metric and hall_map.read_bytes() == stored
    speed = np.linalg.norm(estimates[-1].twist.velocity[:3])
    assert abs(speed - 2 * np.pi * 3.7 / LAP * 10) < 0.2


@pytest.mark.parametrize("has_depth", [True, False])
def test_a_walk_somewhere_else_gets_no_pose_in_the_map_even_with_a_hint(hall_map, has_depth):
    with closing(localiser(hall_map)) as runner:
        runner.hint_pose(np.eye(4))
        estimates = run(runner, Hall(seed=9).walk(range(12), has_depth=has_depth))
    assert not any(each.in_map for each in estimates)
    assert (estimates[-1].pose is not None) == has_depth  # in `odom`


def test_it_follows_the_odometry_where_the_map_ends_and_grows_less_sure(hall, hall_map):
    frames = range(78, LAP + 4)
    with closing(localiser(hall_map)) as runner:
        estimates = run(runner, hall.walk(frames))
    variances = [np.trace(each.pose.map_covariance[:3, :3]) for each in estimates]
    assert errors_of(estimates, frames)[3:].max() < 0.15
    assert 4 * variances[6] < variances[30] > 4 * variances[-1]


@pytest.mark.parametrize("has_depth", [True, False])
@pytest.mark.parametrize("covered", [0, 5])
def test_a_kidnap_is_noticed_and_no_wrong_pose_is_given(hall, hall_map, has_depth, covered):
    first, second = [*range(25, 33), *[None] * covered], range(78, 90)
    with closing(localiser(hall_map)) as runner:
        walk = chain(*(hall.walk(each, has_depth=has_depth) for each in (first, second)))
        estimates = run(runner, walk)
    errors = errors_of(estimates, [*first, *second])
    assert np.nanmax(errors) < 0.1 and np.isfinite(errors[[7, len(first) + 4]]).all()
    poses = [each.pose.odom_from_body[:3, 3] for each in estimates if each.pose]
    assert np.linalg.norm(np.diff(poses, axis=0), axis=1).max() < 1


def test_wheels_that_felt_nothing_do_not_hide_a_kidnap(hall, hall_map):
    walk = chain(hall.walk([30] * 5 + [None] * 3), Hall(seed=9).walk([0] * 8))
    with closing(localiser(hall_map)) as runner:
        estimates = [runner.track(stamp_of(i), f, np.eye(4), np.eye(4)) for i, f in enumerate(walk)]
    assert estimates[7].state == "dead_reckoning" and estimates[7].in_map
    assert not estimates[-1].in_map
    assert any(w.kind == "not_recognised" for each in estimates for w in each.warnings)


def test_between_two_places_that_look_alike_it_waits_for_a_hint(hall, hall_map):
    with closing(localiser(hall_map)) as runner:
        assert not any(each.in_map for each in run(runner, hall.walk([TWIN + 7] * 8)))
        runner.hint_pose(inverse(pose_at(0)) @ pose_at(TWIN + 9))
        frames = [TWIN + 7] * 3
        assert errors_of(run(runner, hall.walk(frames), first=8), frames).max() < 0.05


def test_a_wrong_hint_does_not_move_a_camera_that_is_found(hall, hall_map):
    frames = range(30, 50)
    with closing(localiser(hall_map)) as runner:
        walk = list(hall.walk(frames))
        run(runner, walk[:5])
        runner.hint_pose(inverse(pose_at(0)) @ pose_at(80))
        assert errors_of(run(runner, walk[5:], first=5), frames[5:]).max() < 0.05


def test_a_part_of_the_map_that_was_never_joined_is_said_to_be_one(tmp_path):
    here, there, path = Hall(), Hall(seed=3), tmp_path / "two.spmap"
    with closing(mapper()) as runner:
        run(runner, chain(here.walk([*range(10), None]), there.walk(range(12))))
        runner.save_map(path)
    for hall, kinds in ((here, []), (there, ["map_piece"])):
        with closing(localiser(path)) as runner:
            last = run(runner, hall.walk(range(4, 9)))[-1]
        assert last.in_map and [each.kind for each in last.warnings] == kinds


def test_one_camera_says_that_it_leaves_an_imu_out(hall, hall_map):
    with closing(localiser(hall_map, "mono")) as runner:
        runner.add_imu(cheap_imu(lambda _: pose_at(30), 1))
        last = run(runner, hall.walk([30] * 4, has_depth=False))[-1]
    assert last.in_map and [each.kind for each in last.warnings] == ["imu_unused"]


def test_other_weights_and_an_empty_map_are_refused_by_name(hall, hall_map, tmp_path):
    other = replace(next(hall.walk([30])), weights_id="small-0123456789ab")
    with closing(localiser(hall_map)) as runner, pytest.raises(InputError, match="0123456789ab"):
        run(runner, [other])
    with closing(mapper()) as runner:
        runner.save_map(tmp_path / "empty.spmap")
    with pytest.raises(InputError, match="empty.spmap is empty"):
        localiser(tmp_path / "empty.spmap")
