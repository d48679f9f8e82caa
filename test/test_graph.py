"""The back-end `graph`, in a hall of made-up points whose true poses are known."""

import os
import signal
import time
from contextlib import closing
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pytest
from support.imus import cheap_imu, only
from support.point_hall import LAP, RATE, Hall, mapper, metres_off, pose_at, run, stamp_of

from superpoint_core import InputError
from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.slam import graph_slam
from superpoint_core.slam.map_file import load_map
from superpoint_core.slam.solvers import InlineSolver

pytestmark = pytest.mark.filterwarnings("error")
ROUND = range(LAP + 15)
COVERED = [None] * 3


def loops_of(estimates):
    return [loop for each in estimates for loop in each.loops]


def worst_error(runner, frames):
    return max(
        metres_off(pose, frames[stamp // stamp_of(1)]) for stamp, pose in runner.trajectory()
    )


def largest_step(estimates, transform):
    positions = (getattr(each.pose, transform)[:3, 3] for each in estimates)
    return max(np.linalg.norm(after - before) for before, after in pairwise(positions))


def solver_of(runner):
    return runner._backend._mapper.closer._solving._solver._process.pid


@pytest.fixture(scope="module")
def drifting():
    return list(Hall().walk(ROUND, lens_error=0.015))


def test_a_loop_corrects_the_map_and_the_path_but_not_the_odometry(drifting):
    with closing(mapper()) as runner:
        estimates = run(runner, drifting)
        path, points = dict(runner.trajectory()), runner.map_points()
    drift = np.linalg.norm(estimates[LAP].pose.odom_from_body[:3, 3])
    assert drift > 0.2 and np.linalg.norm(path[stamp_of(LAP)][:3, 3]) < drift / 5
    assert largest_step(estimates, "odom_from_body") < 0.22  # the camera's own is 0.21 m
    assert largest_step(estimates, "map_from_odom") > 0.15
    (loop,) = loops_of(estimates)
    earlier, later = (pose_at(stamp // stamp_of(1)) for stamp in (loop.earlier_stamp, loop.stamp))
    error = vector_of(inverse(loop.earlier_from_later) @ inverse(earlier) @ later)
    assert np.abs(error).max() < 0.03 and np.linalg.eigvalsh(loop.covariance).min() > 0
    assert (estimates[-1].maps, estimates[-1].corrections) == (1, 1)
    before, after = (np.trace(estimates[i].pose.map_covariance) for i in (LAP - 20, -1))
    assert after < before / 2 < np.trace(estimates[-1].pose.odom_covariance)
    in_hall = points @ pose_at(0)[:3, :3].T + pose_at(0)[:3, 3]
    radii = np.quantile(np.hypot(in_hall[:, 0], in_hall[:, 2]), [0.02, 0.98])
    assert np.allclose(radii, [6, 7], atol=0.2)


def test_a_replay_gives_the_same_poses_whoever_asks_for_its_map_meanwhile(drifting):
    with closing(mapper()) as quiet, closing(mapper()) as asked:
        run(quiet, drifting)
        for index, features in enumerate(drifting):
            asked.track(stamp_of(index), features, np.eye(4))
            if index % 8 == 0:
                asked.map_snapshot()
        assert np.array_equal(*([pose for _, pose in each.trajectory()] for each in (quiet, asked)))


def test_a_wall_that_comes_twice_closes_no_false_loop():
    with closing(mapper()) as runner:
        estimates = run(runner, Hall(alike=LAP // 2).walk(ROUND))
        assert worst_error(runner, ROUND) < 0.1
    (loop,) = loops_of(estimates)
    assert abs(loop.stamp - loop.earlier_stamp - stamp_of(LAP)) <= stamp_of(6)


def test_after_a_kidnap_it_goes_on_in_a_new_piece_and_joins_that_when_it_can():
    hall, frames = Hall(), [*range(40), *COVERED, *range(90, LAP + 38)]
    with closing(mapper()) as runner:
        before = run(runner, chain(hall.walk(frames[:43]), hall.walk(frames[43:60])))
        assert (before[-1].maps, runner.map_snapshot().pieces) == (2, 2)
        assert worst_error(runner, frames) > 3 and not loops_of(before)
        after = run(runner, hall.walk(frames[60:]), first=60)
        assert runner.map_snapshot().pieces == 1 and worst_error(runner, frames) < 0.1
    assert metres_off(after[-1].pose.map_from_body, frames[-1]) < 0.05


def test_a_kidnap_to_a_place_that_only_looks_known_joins_nothing():
    hall, frames = Hall(alike=LAP // 2), [*range(-10, 30), *COVERED, *range(50, 90)]
    with closing(mapper()) as runner:
        estimates = run(runner, chain(hall.walk(frames[:43]), hall.walk(frames[43:])))
        assert runner.map_snapshot().pieces == 2 and not loops_of(estimates)


def test_a_leap_back_to_a_place_just_seen_is_followed_at_once_and_joined_later():
    hall, frames = Hall(), [*range(36), *COVERED, *range(5, 40)]
    with closing(mapper()) as runner:
        estimates = run(runner, chain(hall.walk(frames[:39]), hall.walk(frames[39:])))
        assert (estimates[-1].maps, runner.map_snapshot().pieces) == (1, 1)
    assert metres_off(estimates[40].pose.map_from_body, 6) < 0.05


def test_someone_who_fills_the_view_for_a_while_leaves_nothing_in_the_map():
    hall, coat = Hall(), Hall(seed=5).walk(np.arange(30) / 10)
    with closing(mapper()) as runner:
        estimates = run(runner, chain(hall.walk(range(10)), coat, hall.walk([9] * 4)))
        assert estimates[-1].maps == 2 and runner.map_snapshot().pieces == 1
    assert metres_off(estimates[-1].pose.map_from_body, 9) < 0.02


def test_a_piece_keeps_its_corrections_when_the_run_ends_in_another(drifting):
    with closing(mapper()) as runner:
        run(runner, chain(drifting, Hall(seed=5).walk([*COVERED, *range(10)])))
        assert runner.map_snapshot().pieces == 2
        assert np.linalg.norm(dict(runner.trajectory())[stamp_of(LAP)][:3, 3]) < 0.05


def test_known_ground_does_not_grow_a_map_in_its_own_run_or_in_a_later_one(tmp_path):
    hall, path = Hall(), tmp_path / "hall.spmap"
    with closing(mapper()) as runner:
        run(runner, hall.walk(ROUND))
        first = runner.map_snapshot()
        run(runner, hall.walk(np.arange(len(ROUND), LAP + 70) + 0.5), first=len(ROUND))
        runner.save_map(path)
    stored = load_map(path)
    assert stored.keyframes == first.keyframes and len(stored.nodes) <= len(first.nodes)
    with closing(mapper(path)) as runner:
        run(runner, hall.walk(range(30, 90), inwards=0.1))
        again = runner.map_snapshot()
    assert (again.keyframes, again.identity) == (stored.keyframes, stored.identity)
    assert np.array_equal(again.nodes["pose"], stored.nodes["pose"])


def test_a_map_is_extended_in_its_own_frame_and_says_so_until_it_is_found(tmp_path):
    hall, path, frames = Hall(), tmp_path / "hall.spmap", range(-45, 15)
    with closing(mapper()) as runner:
        run(runner, hall.walk(range(30)))
        runner.save_map(path)
    with closing(mapper(path)) as runner:
        estimates = run(runner, hall.walk(frames))
        assert len(runner.trajectory()) == len(frames) and worst_error(runner, frames) < 0.1
        extended = runner.map_snapshot()
    assert not any(each.in_map for each in estimates[:30]) and estimates[-1].in_map
    assert [[w.kind for w in estimates[i].warnings] for i in (5, -1)] == [["not_in_map"], []]
    assert extended.pieces == 1 and extended.keyframes > 2 * load_map(path).keyframes


def test_features_of_other_weights_are_refused_and_the_map_is_kept(drifting):
    with closing(mapper()) as runner:
        run(runner, drifting[:10])
        with pytest.raises(InputError, match="small-838f1d3b59cd.*small-0123456789ab"):
            run(runner, [replace(drifting[10], weights_id="small-0123456789ab")], first=10)
        assert run(runner, drifting[11:12], first=11)[0].maps == 1


def test_a_users_own_weights_close_loops_and_their_map_opens_again(drifting, tmp_path):
    own = [replace(each, weights_id="small-0123456789ab") for each in drifting]
    with closing(mapper()) as runner:
        assert len(loops_of(run(runner, own))) == 1
        runner.save_map(tmp_path / "own.spmap")
    with closing(mapper(tmp_path / "own.spmap")) as runner:
        assert run(runner, own[50:55])[-1].in_map


def test_a_map_keeps_its_gravity(tmp_path):
    def path(seconds):
        return pose_at(seconds * RATE)

    samples = cheap_imu(path, 6)
    with closing(mapper()) as runner:
        for index, features in enumerate(Hall().walk(range(50))):
            start, end = (stamp_of(i) + stamp_of(1) // 2 for i in (index - 1, index))
            is_new = ((samples.stamps >= start) | (index == 0)) & (samples.stamps < end)
            runner.add_imu(only(samples, is_new))
            runner.track(stamp_of(index), features, np.eye(4))
        runner.save_map(tmp_path / "level.spmap")
    stored = load_map(tmp_path / "level.spmap")
    downs = stored.nodes["pose"][:, :3, 1]  # the camera's y
    assert stored.is_level and downs[:, 2].max() < -np.cos(np.radians(2))


def test_live_tracking_goes_on_while_a_solve_stands_still(drifting):
    with closing(mapper(waits=False)) as runner:
        os.kill(solver_of(runner), signal.SIGSTOP)
        estimates = run(runner, drifting)
        assert {each.state for each in estimates} == {"tracking"} and not loops_of(estimates)
        os.kill(solver_of(runner), signal.SIGCONT)
        for index in range(len(drifting), len(drifting) + 3000):
            (estimate,) = run(runner, drifting[-1:], first=index)
            if estimate.loops:
                break
            time.sleep(0.02)
        assert estimate.loops and metres_off(estimate.pose.map_from_body, ROUND[-1]) < 0.1


def test_a_solver_that_dies_is_named_and_replaced(drifting):
    with closing(mapper(waits=False)) as runner:
        os.kill(solver_of(runner), signal.SIGKILL)
        estimates = run(runner, drifting)
        while not loops_of(estimates) and len(estimates) < 3000:
            estimates += run(runner, drifting[-1:], first=len(estimates))
            time.sleep(0.02)
    assert loops_of(estimates)
    assert {w.kind for each in estimates for w in each.warnings} == {"pose_graph"}


def test_a_live_graph_stops_growing_on_known_ground(monkeypatch):
    monkeypatch.setattr(graph_slam, "_NODES_BETWEEN_PRUNINGS", 20)
    monkeypatch.setattr(graph_slam, "_UNPRUNED_NODES", 5)
    monkeypatch.setattr("superpoint_core.slam.graph_solving.ProcessSolver", InlineSolver)
    there_and_back, hall, edges = [*range(0, 30, 2), *range(30, 0, -2)], Hall(), []
    with closing(mapper(waits=False)) as runner:
        for lap in range(8):
            last = run(runner, hall.walk(there_and_back), first=lap * len(there_and_back))[-1]
            edges.append(len(runner._backend._graph.edges))
        assert runner.map_snapshot().pieces == 1
    assert max(edges[4:]) <= max(edges[:4]) + 10
    assert metres_off(last.pose.map_from_body, 2) < 0.02
