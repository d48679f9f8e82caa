"""Twists under the stamps that real drivers give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.scenes import moved
from support.scripted_backend import PERIOD, SIGMAS, Scripted

SPEED = 0.3
USUAL_SIGMA = SIGMAS[0] * 10


def drive(monkeypatch, taken, stamped=None, speed=lambda seconds: SPEED * seconds):
    """Times are in periods. Returns all estimates but the first."""
    robot, intervals = (
        Scripted(monkeypatch),
        np.diff(taken if stamped is None else stamped, prepend=-1),
    )
    moments = zip(taken, intervals, strict=True)
    return [robot.see(moved(speed(time / 10)), after=gap * PERIOD) for time, gap in moments][1:]


def speeds_and_sigmas(estimates):
    return np.array([(e.twist.velocity[0], e.twist.covariance[0, 0] ** 0.5) for e in estimates]).T


def test_on_an_arc_there_is_no_sideways_speed(monkeypatch):
    robot = Scripted(monkeypatch, rate=10)
    assert robot.see(moved()).twist is None
    twist = robot.see(moved(2 * np.sin(0.2), 2 - 2 * np.cos(0.2), turn=(0, 0, 0.2))).twist
    assert_allclose(twist.velocity, (4, 0, 0, 0, 0, 2), atol=1e-9)
    assert twist.covariance[5, 5] == pytest.approx((SIGMAS[5] * 10) ** 2)


def test_every_fifth_frame_stamped_late(monkeypatch):
    taken = np.arange(40)
    estimates = drive(monkeypatch, taken, taken + 0.99 * (taken % 5 == 4))
    speeds, sigmas = speeds_and_sigmas(estimates)
    assert_allclose(speeds, SPEED, atol=0.01)
    assert sigmas[3::5].min() > 0.14 and sigmas[4::5].min() > 10
    assert sigmas[1::5].max() < 2 * USUAL_SIGMA
    assert [warning.kind for warning in estimates[-1].warnings] == ["bunched_stamps"]


@pytest.mark.parametrize("burst", [2, 3, 4])
@pytest.mark.parametrize("first", [0, 1])
def test_frames_that_come_in_bursts(monkeypatch, burst, first):
    taken = np.arange(first, 40)
    estimates = drive(monkeypatch, taken, taken // burst * burst + taken % burst * 0.01)
    speeds, sigmas = speeds_and_sigmas([each for each in estimates if each.twist][burst:])
    assert len(speeds) > 30 and (np.abs(speeds - SPEED) < np.maximum(0.1, 2 * sigmas)).all()


def test_jittered_stamps_widen_the_variance_to_fit(monkeypatch):
    taken = np.arange(300)
    stamped = taken + np.random.default_rng(0).uniform(0, 0.4, 300)
    speeds, sigmas = speeds_and_sigmas(
        drive(monkeypatch, taken, stamped, lambda seconds: 3 * seconds)
    )
    assert np.mean(np.abs(speeds - 3) < 3 * sigmas) > 0.95


@pytest.mark.parametrize(
    "intervals",
    [[1, 1, 1, 2, 1, 3, 1, 1, 2, 2, 1] * 3, [1] * 12 + [3] * 12 + [0.5] * 12, [10] * 6],
    ids=["dropped frames", "changed rate", "a slow camera"],
)
def test_true_stamps_are_no_fault(monkeypatch, intervals):
    estimates = drive(monkeypatch, np.cumsum(intervals), speed=lambda s: SPEED * s + 0.02 * s * s)[
        1:
    ]
    speeds, sigmas = speeds_and_sigmas(estimates)
    middles = (np.cumsum(intervals) - np.divide(intervals, 2))[2:] / 10
    assert_allclose(speeds, SPEED + 0.04 * middles, atol=1e-6)
    assert sigmas.max() < 3 * USUAL_SIGMA and not any(each.warnings for each in estimates)


@pytest.mark.parametrize("gap", [0, -100, 50], ids=["repeated", "gone back", "long after"])
def test_no_twist_is_made_up_for_a_stamp_that_is(monkeypatch, gap):
    taken = np.arange(8)
    estimates = drive(monkeypatch, taken, taken + (gap - 1) * (taken >= 5))
    assert [each.twist is None for each in estimates] == [index == 4 for index in range(7)]
    assert estimates[-1].twist.velocity[0] == pytest.approx(SPEED)


@pytest.mark.parametrize(("blind", "is_known"), [(2, True), (10, False)])
def test_across_a_loss(monkeypatch, blind, is_known):
    robot = Scripted(monkeypatch)
    for index in range(4 + blind):
        robot.see(moved(0.03 * index)) if index < 4 else robot.blind()
    twist = robot.see(moved(0.03 * (4 + blind))).twist
    assert twist.velocity[0] == pytest.approx(SPEED) if is_known else twist is None
