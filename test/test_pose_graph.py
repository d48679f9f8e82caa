"""The pose graph's optimiser and its pruning, on a ring of poses."""

import numpy as np
from support.scenes import moved

from superpoint_core.geometry.poses import inverse
from superpoint_core.slam.pose_graph import NODE, ODOMETRY, edge_of
from superpoint_core.slam.pose_graph_optimiser import Problem, solve
from superpoint_core.slam.pose_graph_pruning import pruned

COUNT = 40
TRUE = np.array([moved(turn=(0, 2 * np.pi * i / COUNT, 0)) @ moved(z=5) for i in range(COUNT)])
NOISE = np.diag(np.repeat([0.01, 0.003], 3) ** 2)


def edge(first, second, loop=ODOMETRY, inliers=100, seen_from=None):
    pose = inverse(TRUE[first]) @ TRUE[second if seen_from is None else seen_from]
    return edge_of(first, second, pose, NOISE, loop, inliers)


def ring(*others):
    nodes = np.zeros(COUNT, NODE)
    nodes["pose"] = TRUE
    return nodes, np.concatenate([*(edge(i, i + 1) for i in range(COUNT - 1)), *others])


def solved(nodes, edges, *trial):
    names = np.arange(len(nodes))
    return solve(Problem(names, nodes, names == 0, edges, np.concatenate([edges[:0], *trial])))


def test_a_false_loop_is_refused_and_moves_nothing():
    solution = solved(*ring(), edge(2, 30, loop=0, seen_from=3), edge(3, 31, loop=0, seen_from=4))
    assert not solution.is_accepted and np.allclose(solution.poses, TRUE, atol=1e-6)


def test_a_false_join_is_revoked_by_a_loop_with_far_more_evidence():
    nodes, edges = ring(edge(2, 20, loop=7, seen_from=3))
    edges = np.delete(edges, 19)  # the kidnap
    nodes["pose"][20:] = TRUE[3] @ inverse(TRUE[20]) @ TRUE[20:]
    weak = solved(nodes, edges, edge(0, 39, loop=8))
    strong = solved(nodes, edges, *(edge(i, 37 + i, loop=8) for i in range(3)))
    assert not weak.is_accepted and weak.revoked_loop is None
    assert strong.is_accepted and strong.revoked_loop == 7
    assert np.allclose(strong.poses, TRUE, atol=1e-3)


def test_gravity_straightens_a_path_that_the_odometry_bends_upwards():
    nodes, edges = np.zeros(100, NODE), []
    step = moved(z=1, turn=(0.002, 0, 0))
    nodes["pose"] = [np.linalg.matrix_power(step, i) for i in range(100)]
    edges = np.concatenate([edge_of(i, i + 1, step, NOISE) for i in range(99)])
    nodes["up"], nodes["up_sigma"] = (0, -1, 0), 0.002

    def sag(poses):
        return np.linalg.norm(poses[50, :3, 3] - (poses[1, :3, 3] + poses[99, :3, 3]) / 2)

    assert sag(nodes["pose"]) > 2 and sag(solved(nodes, edges).poses) < 0.2


def test_pruning_joins_the_odometry_over_the_nodes_that_go():
    nodes, edges = ring()
    kept, edges = pruned(nodes, edges, np.isin(np.arange(COUNT), [0, 20]))
    assert np.flatnonzero(kept).tolist() == [0, 1, 19, 20, 21]
    (joined,) = edges[edges["second"] == 19]
    assert np.allclose(joined["first_from_second"], inverse(TRUE[1]) @ TRUE[19])
    assert joined["first"] == 1 and np.isclose(joined["covariance"][4, 4], 18 * NOISE[4, 4])
