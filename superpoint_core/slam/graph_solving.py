"""Hands parts of a pose graph to a solver, one at a time, and takes their solutions back in."""

from concurrent.futures import Future

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.pose_graph import ODOMETRY, PoseGraph
from superpoint_core.slam.pose_graph_optimiser import Problem, Solution
from superpoint_core.slam.solvers import InlineSolver, ProcessSolver

_WINDOW = 8  # nodes


def piece_problem(graph: PoseGraph, piece: int, fixed_below: int, trial: Array | None) -> Problem:
    """The piece's first node stays where it is, and so does each with a name below that one."""
    names = np.flatnonzero(graph.nodes["piece"] == piece)
    edges = graph.edges[graph.nodes["piece"][graph.edges["second"]] == piece]
    if trial is None:
        edges, trial = edges[edges["second"] >= fixed_below], edges[:0]
        names = np.union1d(names[names >= fixed_below], edges["first"])
    are_fixed = names < max(fixed_below, names.min(initial=len(graph.nodes)) + 1)
    return Problem(names, graph.nodes[names], are_fixed, edges, trial)


def window_problem(graph: PoseGraph, node: int, fixed_below: int) -> Problem:
    """Only the last few nodes may move, so that its cost does not grow with the graph."""
    first = max(node + 1 - _WINDOW, fixed_below)
    edges = graph.edges[graph.edges["second"] >= first]
    edges = edges[graph.nodes["piece"][edges["second"]] == graph.piece(node)]
    names = np.union1d(edges["first"], edges["second"])
    nodes = graph.nodes[names]
    nodes["up_sigma"] = 0  # so few nodes would not agree with the rest on the vertical
    return Problem(names, nodes, names < max(first, names[0] + 1), edges, edges[:0])


class GraphSolving:
    """While a solve runs, nodes and edges may be added to the graph, but no node may be moved."""

    def __init__(self, graph: PoseGraph, waits: bool) -> None:
        self._graph, self._solver = graph, InlineSolver() if waits else ProcessSolver()
        self._running: tuple[Problem, Future[Solution], int] | None = None

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    def start(self, problem: Problem) -> None:
        self._running = problem, self._solver.submit(problem), len(self._graph.nodes)

    def finished(self) -> Solution | None:
        """Moves the nodes once the solve has ended. It raises `RuntimeError` if that failed."""
        if not (self._running and self._running[1].done()):
            return None
        (problem, future, nodes_then), self._running = self._running, None
        solution, poses, edges = future.result(), self._graph.nodes["pose"], self._graph.edges
        if not np.isfinite(solution.poses).all():
            raise RuntimeError("its solution is not finite")
        free = ~problem.are_fixed
        poses[problem.names[free]] = solution.poses[free]
        for edge in edges[(edges["second"] >= nodes_then) & (edges["loop"] == ODOMETRY)]:
            poses[edge["second"]] = poses[edge["first"]] @ edge["first_from_second"]
        return solution

    def close(self) -> None:
        self._solver.close()
