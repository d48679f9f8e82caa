"""Optimises a pose graph with GTSAM, and judges a new loop closure by the error that it adds.

The state is each node's pose. An edge's residual is its relative pose's error. Where nodes know
which way is up, each also has the angle between its own vertical and the common one.
"""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.pose_graph import ODOMETRY

_GTSAM_ORDER = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])  # it has the rotation first
_FIXED_SIGMA, _MOST_ITERATIONS, _TOLERANCE = 1e-6, 30, 1e-4
# The chi-square that a loop may add: the 99.97th percentile, and more for each edge that confirms
# it, since the odometry may have erred by more than it knew.
_ALLOWANCE, _ALLOWANCE_AN_EDGE, _MOST_ALLOWANCE = 25.0, 5.0, 80.0
_SUSPECTS, _OUTWEIGHING = 3, 2.0
_ROBUST_BEYOND = 4.0  # standard deviations of a loop's edge
_CORRELATED_UPS = 10  # so many nodes in a row share one error of the accelerometer


@dataclass(frozen=True, eq=False)
class Problem:
    names: Array  # of the nodes, ascending
    nodes: Array
    are_fixed: Array
    edges: Array
    trial: Array  # the edges of a loop closure that is to be judged, or none


@dataclass(frozen=True, eq=False)
class Solution:
    poses: Array
    is_accepted: bool = True
    revoked_loop: int | None = None  # an earlier one, which the trial has shown to be false


def solve(problem: Problem) -> Solution:
    poses, edges, trial = problem.nodes["pose"], problem.edges, problem.trial
    poses, before = _optimised(problem, poses, edges)
    if not len(trial):
        return Solution(poses)
    # By one edge, or the agreement among the others would count as well.
    probe = trial[[np.argmax(trial["inliers"])]]
    allowance = min(_ALLOWANCE + _ALLOWANCE_AN_EDGE * len(trial), _MOST_ALLOWANCE)
    strained, after = _optimised(problem, poses, np.concatenate([edges, probe]), probe)
    if after - before <= allowance:
        return Solution(_optimised(problem, strained, np.concatenate([edges, trial]))[0])
    for loop in _suspects(problem, strained):
        others = edges[edges["loop"] != loop]
        relaxed, after = _optimised(problem, strained, np.concatenate([others, probe]), probe)
        if after - before <= allowance:
            final = _optimised(problem, relaxed, np.concatenate([others, trial]))[0]
            return Solution(final, revoked_loop=loop)
    return Solution(poses, is_accepted=False)


def _suspects(problem: Problem, poses: Array) -> list[int]:
    """Loops with far less evidence than the trial has, those that it strains most first."""
    edges = problem.edges[problem.edges["loop"] != ODOMETRY]
    loops, which = np.unique(edges["loop"], return_inverse=True)
    first, second = (poses[np.searchsorted(problem.names, edges[k])] for k in ("first", "second"))
    errors = np.linalg.norm(first @ edges["first_from_second"] - second, axis=(1, 2))
    strain = np.bincount(which, errors) / np.bincount(which)
    is_weak = _OUTWEIGHING * np.bincount(which, edges["inliers"]) <= problem.trial["inliers"].sum()
    return [int(loops[k]) for k in np.argsort(-strain) if is_weak[k]][:_SUSPECTS]


def _optimised(
    problem: Problem, poses: Array, edges: Array, probe: Array | None = None
) -> tuple[Array, float]:
    """The poses, and their chi-square. The `probe`'s edge is the last, and is never discounted."""
    import gtsam  # only a process that solves pays for it

    models, graph, values = gtsam.noiseModel, gtsam.NonlinearFactorGraph(), gtsam.Values()
    for name, pose in zip(problem.names.tolist(), poses, strict=True):
        values.insert(name, gtsam.Pose3(pose))
    fixed = models.Isotropic.Sigma(6, _FIXED_SIGMA)
    for name in problem.names[problem.are_fixed].tolist():
        graph.addPriorPose3(name, values.atPose3(name), fixed)
    for name, pose, information in _attitude_priors(problem, poses):
        graph.addPriorPose3(name, gtsam.Pose3(pose), models.Gaussian.Information(information))
    is_robust = edges["loop"] != ODOMETRY
    if probe is not None:
        is_robust[-1] = False
    huber = models.mEstimator.Huber.Create(_ROBUST_BEYOND)
    columns = (edges[k] for k in ("first", "second", "first_from_second", "covariance"))
    for first, second, pose, covariance, robust in zip(*columns, is_robust, strict=True):
        gaussian = models.Gaussian.Covariance(covariance[_GTSAM_ORDER], False)
        noise = models.Robust.Create(huber, gaussian) if robust else gaussian
        graph.add(gtsam.BetweenFactorPose3(int(first), int(second), gtsam.Pose3(pose), noise))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setMaxIterations(_MOST_ITERATIONS)
    settings.setRelativeErrorTol(_TOLERANCE)
    settings.setAbsoluteErrorTol(_TOLERANCE)
    values = gtsam.LevenbergMarquardtOptimizer(graph, values, settings).optimize()
    rows, solved = gtsam.utilities.extractPose3(values), poses.copy()
    solved[:, :3, :3], solved[:, :3, 3] = rows[:, :9].reshape(-1, 3, 3), rows[:, 9:]
    return solved, 2 * graph.error(values)


def common_up(nodes: Array, poses: Array) -> Array | None:
    """The vertical in the nodes' world, if any of them knows it."""
    known = nodes["up_sigma"] > 0
    ups = np.einsum("nij,nj->ni", poses[known, :3, :3], nodes["up"][known])
    total = (ups / np.square(nodes["up_sigma"][known, None], dtype=float)).sum(axis=0)
    return total / np.linalg.norm(total) if total.any() else None


def _attitude_priors(problem: Problem, poses: Array) -> list[tuple[int, Array, Array]]:
    """Each node's levelled pose, with information about its tilt alone."""
    nodes, priors = problem.nodes, []
    vertical = common_up(nodes, poses)
    for row in np.flatnonzero((nodes["up_sigma"] > 0) & ~problem.are_fixed):
        up, pose = nodes["up"][row].astype(float), poses[row].copy()
        seen = pose[:3, :3].T @ vertical
        cross = np.outer(seen, up) - np.outer(up, seen)
        pose[:3, :3] = pose[:3, :3] @ (np.eye(3) + cross + cross @ cross / max(1 + up @ seen, 1e-9))
        information = 1e-9 * np.eye(6)
        variance = _CORRELATED_UPS * float(nodes["up_sigma"][row]) ** 2
        information[:3, :3] += (np.eye(3) * (up @ up) - np.outer(up, up)) / variance
        priors.append((int(problem.names[row]), pose, information))
    return priors
