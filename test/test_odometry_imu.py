"""The odometry with an IMU, on made-up landmarks whose true poses are known."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import imus
from support.point_worlds import PointWorld, scattered
from support.pose_errors import CHI_SQUARED_99, normalised_errors
from support.scenes import moved

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import inverse
from superpoint_core.imu import ImuCalibration, ImuNoise
from superpoint_core.slam.inertial import LONGEST_BLINDNESS
from superpoint_core.sources.imu import rendered
from superpoint_core.sources.trajectories import Trajectory

pytestmark = pytest.mark.filterwarnings("error")
RATE, UP = 15, np.array([0, -1, 0])
ROOM = scattered(260, (-5, -3, 3), (5, 3, 6))
ON_A_ROBOT = moved(0.2, 0, 0.5) @ BODY_FROM_OPTICAL
NOTHING = np.full_like(ROOM, np.nan)


def stroll(seconds):
    waves = np.sin(np.arange(6) + seconds * np.array([1.7, 2.3, 1.4, 2.9, 1.9, 3.3]))
    return moved(*waves[:3] * (0.5, 0.15, 0.4), waves[3:] * (0.15, 0.25, 0.2))


def standing(_):
    return moved(turn=(0.3, 0, -0.2))


def filmed(path, seconds, points_at=lambda _: ROOM, world_at=None):
    world, times = PointWorld(baseline=0.12), np.arange(round(seconds * RATE)) / RATE
    world_at = world_at or (lambda _: world)
    return [
        (round(t * NANOSECONDS), world_at(t).features(points_at(t), path(t), depths=(0.5, 40)))
        for t in times
    ]


@cache
def strolled():
    return filmed(stroll, 5)


@cache
def imu_of(path=stroll, seconds=5):
    return imus.cheap_imu(path, seconds)


def run(imu, stream, **options):
    return imus.estimates_with(imu, stream, **options)[1]


def position_errors(poses, path=stroll):
    """Of pairs of a stamp and a pose, once the first is put on its true place."""
    (first, start), *_ = poses
    placed = path(first / NANOSECONDS) @ inverse(start)
    return np.array(
        [np.linalg.norm((placed @ pose - path(at / NANOSECONDS))[:3, 3]) for at, pose in poses]
    )


def final_errors(imu, stream, path=stroll, **options):
    runner, estimates = imus.estimates_with(imu, stream, **options)
    return position_errors(runner.trajectory(), path), estimates


def tilt(pose, true):
    return np.degrees(np.arccos(min(pose[2, :3] @ (UP @ true[:3, :3]), 1)))


def kinds(estimates):
    return {warning.kind for each in estimates for warning in each.warnings}


def truth_of(stream, path=stroll):
    times = np.array([stamp for stamp, _ in stream]) / NANOSECONDS
    return Trajectory(times, np.array([path(time) for time in times]))


@pytest.mark.parametrize("backend", ["reference", "graph"])
@pytest.mark.parametrize("path", [stroll, standing])
def test_z_points_against_gravity_whether_it_starts_standing_or_moving(path, backend):
    estimates = run(imu_of(path), filmed(path, 4), backend=backend)
    last, true = estimates[-1], path(estimates[-1].stamp / NANOSECONDS)
    assert last.is_level and last.imu.state == "used" and not kinds(estimates)
    assert tilt(last.pose.map_from_body, true) < 1
    assert tilt(last.pose.odom_from_body, true) < 1.5
    assert last.imu.is_confirmed == (path is stroll)


@pytest.mark.parametrize("shift", [-0.03, 0.03])
def test_the_biases_and_the_time_shift_are_found(shift):
    noise, mount = ImuNoise(2e-4, 2e-5, 2e-3, 3e-4), rendered.MOUNT
    biases = {"gyroscope_bias": (0.02, -0.03, 0.01), "accelerometer_bias": (0.2, -0.1, 0.15)}
    true = ImuCalibration(mount, 0.5 + shift, noise)
    imu = rendered.rendered_imu(stroll, -0.5, 5.1, calibration=true, **biases)
    status = run(replace(imu, calibration=replace(true, time_shift=0.5)), strolled(), clock=0.5)[
        -1
    ].imu
    assert status.time_shift == pytest.approx(0.5 + shift, abs=0.002)
    assert status.gyroscope_bias == pytest.approx(biases["gyroscope_bias"], abs=0.002)
    # Turns of 15° tell it from a tilt only to 0.075 m/s² an axis.
    wanted = np.array(biases["accelerometer_bias"])
    assert np.linalg.norm(status.accelerometer_bias - wanted) < np.linalg.norm(wanted) / 2


@pytest.mark.parametrize("backend", ["reference", "graph"])
@pytest.mark.parametrize("sees_the_same", [True, False])
def test_poses_go_on_through_blindness_with_a_growing_covariance(sees_the_same, backend):
    before, after = PointWorld(baseline=0.12), PointWorld(baseline=0.12, seed=2)
    stream = filmed(
        stroll,
        5,
        lambda t: NOTHING if 3 <= t < 4 else ROOM,
        lambda t: before if t < 3 or sees_the_same else after,
    )
    runner, estimates = imus.estimates_with(imu_of(), stream, backend)
    errors, first = position_errors(runner.trajectory()), runner.trajectory()[0][1]
    assert len(errors) == len(stream) and errors.max() < (0.02 if sees_the_same else 0.08)
    assert estimates[-1].maps == 1 and estimates[-1].state == "tracking" and not kinds(estimates)
    blind = estimates[3 * RATE : 4 * RATE]
    assert {each.state for each in blind} == {"dead_reckoning"}
    assert (np.diff([np.linalg.det(each.pose.odom_covariance) for each in blind]) > 0).all()
    for values in normalised_errors(estimates, truth_of(stream), UP, first).values():
        assert np.mean(values < CHI_SQUARED_99) > 0.9


def test_a_long_blindness_ends_as_lost_and_the_imu_is_then_used_again():
    stream = filmed(stroll, 17, lambda t: NOTHING if 3 <= t < 15 else ROOM)
    estimates = run(imu_of(stroll, 17), stream)
    reckoned = sum(each.state == "dead_reckoning" for each in estimates) / RATE
    assert reckoned == pytest.approx(LONGEST_BLINDNESS, abs=0.1)
    assert estimates[10 * RATE].state == "lost"
    last = estimates[-1]
    assert tilt(last.pose.map_from_body, stroll(last.stamp / NANOSECONDS)) < 1.5
    assert last.imu.state == "used" and last.maps == 1


def test_odom_does_not_jump_when_the_images_contradict_the_imu_after_blindness():
    imu = imu_of()
    knocked = imu.acceleration + 0.6 * (np.abs(imu.stamps / NANOSECONDS - 3.3) < 0.2)[:, None]
    stream = filmed(stroll, 5, lambda t: NOTHING if 3 <= t < 4 else ROOM)
    estimates = run(replace(imu, acceleration=knocked), stream)
    in_map, in_odom = (
        position_errors([(e.stamp, getattr(e.pose, name)) for e in estimates[2 * RATE :]])
        for name in ("map_from_body", "odom_from_body")
    )
    assert in_map.max() > 0.2 and in_map[-1] < 0.02
    assert np.abs(np.diff(in_odom)).max() < 0.05


def test_a_crowd_that_sets_off_does_not_carry_the_camera_along():
    crowd = scattered(600, (-3, -2, 3), (2, 2, 4), seed=3)
    room = scattered(120, (2.2, -2, 4), (4, 2, 5))
    stream = filmed(stroll, 4, lambda t: np.r_[room, crowd - (0.5 * max(t - 2.5, 0), 0, 0)])
    assert final_errors(None, stream)[0].max() > 0.3
    assert final_errors(imu_of(), stream)[0].max() < 0.05


def test_odometry_is_predicted_up_to_the_newest_sample():
    runner, estimates = imus.estimates_with(imu_of(), strolled()[: 3 * RATE])
    last, imu = estimates[-1], imu_of()
    ahead = imu.stamps - last.stamp
    runner.add_imu(imus.only(imu, (ahead >= 0.05 * NANOSECONDS) & (ahead < 0.2 * NANOSECONDS)))
    predicted = runner.predict()
    assert (predicted.stamp - last.stamp) / NANOSECONDS == pytest.approx(0.2, abs=0.02)
    poses = [(each.stamp, each.pose.odom_from_body) for each in (last, predicted)]
    assert position_errors(poses)[1] < 0.01
    assert predicted.pose.odom_covariance.trace() > last.pose.odom_covariance.trace()
    assert runner.predict() is None


@cache
def error_without_imu():
    return np.sqrt(np.mean(final_errors(None, strolled())[0] ** 2))


@pytest.mark.parametrize("fault", imus.FAULTS)
def test_a_wrong_imu_is_named_and_does_no_harm(fault):
    kind, spoil = imus.FAULTS[fault]
    clock = -1000 * (kind == "imu_clock")
    errors, estimates = final_errors(spoil(imu_of()), strolled(), clock=clock)
    assert kinds(estimates) == {kind}
    assert len(errors) == len(estimates) and np.sqrt(np.mean(errors**2)) < 1.1 * error_without_imu()
    is_passing = kind in ("imu_gap", "imu_saturated", "imu_stopped")
    assert estimates[-1].is_level == is_passing
    assert (estimates[-1].imu.state == "refused") != is_passing


def setting_off(seconds):
    return stroll(np.logaddexp(0, 6 * (seconds - 2.5)) / 6)


@pytest.mark.parametrize("fault", ["degrees", "mount 15° off", "accelerometer's sign"])
def test_a_fault_that_shows_only_after_a_standing_start_does_little_harm(fault):
    (kind, spoil), stream = imus.FAULTS[fault], filmed(setting_off, 6)
    errors, estimates = final_errors(spoil(imu_of(setting_off, 6)), stream, setting_off)
    assert kinds(estimates) == {kind} and not estimates[-1].is_level
    assert errors.max() < final_errors(None, stream, setting_off)[0].max() + 0.002


@pytest.mark.parametrize(
    ("fault", "words", "value"),
    [("mount 15° off", "turned by (.*)°", 15), ("delay of 0.2 s", "add (.*) to imu_time", 0.2)],
)
def test_a_fixed_rotation_or_delay_is_measured(fault, words, value):
    imu = rendered.rendered_imu(stroll, -0.5, 5.1)
    (warning,) = run(imus.FAULTS[fault][1](imu), strolled())[-1].warnings
    assert float(re.search(words, warning.text)[1]) == pytest.approx(value, rel=0.1)


def test_a_robots_frames_are_turned_back_when_the_imu_that_levelled_them_is_refused():
    imu = imus.turned(imu_of(), (0.3, 0.4, 0))
    wrong, none = (run(each, strolled(), mount=ON_A_ROBOT) for each in (imu, None))
    assert np.abs(wrong[0].pose.odom_from_body - none[0].pose.odom_from_body).max() > 0.1
    for name in ("map_from_body", "odom_from_body"):
        assert np.allclose(getattr(wrong[-1].pose, name), getattr(none[-1].pose, name), atol=1e-6)


def test_a_standing_robot_is_not_laid_on_its_side_by_an_imu_in_other_axes():
    imu = imus.turned(imu_of(standing), (np.pi / 2, 0, 0))
    last = run(imu, filmed(standing, 1), mount=ON_A_ROBOT)[-1]
    assert kinds([last]) == {"imu_tilt"} and not last.is_level
    assert np.allclose(last.pose.map_from_body, np.eye(4), atol=0.01)


def test_beside_wheels_the_imu_carries_only_the_cameras_own_odometry():
    def wheels(stamp):
        return ON_A_ROBOT @ inverse(stroll(0)) @ stroll(stamp / NANOSECONDS) @ inverse(ON_A_ROBOT)

    stream = filmed(stroll, 4, lambda t: NOTHING if 3 <= t < 3.6 else ROOM)
    estimates = run(imu_of(), stream, mount=ON_A_ROBOT, wheels=wheels)[2 * RATE :]
    assert all(np.allclose(each.pose.odom_from_body, wheels(each.stamp)) for each in estimates)
    own = [(each.stamp, each.unaided.odom_from_body @ ON_A_ROBOT) for each in estimates]
    assert 1e-4 < position_errors(own).max() < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_frames_a_second_apart_still_show_a_wrong_imu(sign):
    stream = filmed(stroll, 12)[::RATE]
    estimates = run(imus.scaled(imu_of(stroll, 17), gyroscope=sign), stream)
    assert kinds(estimates) == (set() if sign > 0 else {"imu_disagrees"})
    assert estimates[-1].is_level == (sign > 0) and estimates[-1].state == "tracking"


def test_an_imu_that_is_announced_but_silent_is_reported():
    estimates = run(imus.only(imu_of(), slice(0)), strolled()[:RATE])
    assert kinds(estimates) == {"imu_silent"} and estimates[-1].state == "tracking"


@pytest.mark.parametrize("trouble", ["jitter", "vibration", "nan", "repeated", "restart"])
def test_untidy_input_does_no_harm(trouble):
    imu, stream, random = imu_of(), strolled(), np.random.default_rng(0)
    stamps = np.array([stamp for stamp, _ in stream])
    if trouble == "jitter":
        stamps += random.integers(-4_000_000, 4_000_000, len(stamps))
    elif trouble == "vibration":
        imu = imus.scaled(imu, *random.normal(1, [[[0.2]], [[0.1]]], (2, len(imu), 3)))
    elif trouble == "nan":
        imu = imus.scaled(imu, np.where(random.random((len(imu), 1)) < 0.05, np.nan, 1))
    elif trouble == "repeated":
        stamps[30] = stamps[29]
    else:
        stamps[40:] -= 1000 * NANOSECONDS
    stamped = [(int(at), features) for at, (_, features) in zip(stamps, stream, strict=True)]
    runner, estimates = imus.estimates_with(imu, stamped)
    poses = [(at, pose) for (at, _), (_, pose) in zip(stream, runner.trajectory(), strict=True)]
    assert np.sqrt(np.mean(position_errors(poses) ** 2)) < 1.2 * error_without_imu()
    assert estimates[-1].imu.state == ("refused" if trouble == "restart" else "used")
