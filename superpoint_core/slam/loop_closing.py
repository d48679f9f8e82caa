"""Decides which revisits become edges: it joins pieces, and closes the loops that fit."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.frame import InputWarning
from superpoint_core.slam.graph_solving import GraphSolving, piece_problem, window_problem
from superpoint_core.slam.loop_detection import Link, LoopDetector, Revisit
from superpoint_core.slam.pieces import Pieces
from superpoint_core.slam.pose_graph import ODOMETRY, PoseGraph
from superpoint_core.slam.pose_graph_optimiser import Solution

_LINKS_OF_LOOP, _CLEAR_EVIDENCE = 3, 2.0  # with such evidence, two links are enough
_USUAL_DRIFT_STEPS = 2.5  # a larger correction needs evidence, even if the graph could bear it
NEARBY_METRES = 1.5  # between a new piece's start and where the robot was thought to be
# Nothing but the images speaks for joining two pieces, and corridors can look alike for metres.
# So it takes a long stretch, unless nearly all of every view is explained.
_EVIDENCE_OF_JOIN, _EVIDENCE_OF_FLAWLESS_JOIN, _FLAWLESS_SHARE = 20.0, 11.0, 0.95
_EVIDENCE_A_CONTRADICTION = 4.0
# A run that extends a map is known to be somewhere in it, and cannot navigate until it is found.
_EVIDENCE_IN_STORED_MAP = 2.5
_STALE_SHARE, _FEWEST_STALE = 0.1, 10  # of the nodes; then the whole piece is solved
_MOST_REFUSED_LINKS = 32  # a revisit is judged again each time that its links have doubled


@dataclass(frozen=True, eq=False)
class Closed:
    revisits: tuple[Revisit, ...] = ()
    warnings: tuple[InputWarning, ...] = ()


class LoopCloser:
    def __init__(
        self, graph: PoseGraph, detector: LoopDetector, pieces: Pieces, waits: bool
    ) -> None:
        self._graph, self._detector, self._pieces = graph, detector, pieces
        self._solving = GraphSolving(graph, waits)
        self._trial: tuple[Revisit, list[Link]] | None = None
        self._loops = int(graph.edges["loop"].max(initial=ODOMETRY)) + 1
        self._followed: tuple[int, int] | None = None  # the last link's node and loop
        # Known ground leaves a stored map as it is. Only a loop may move it.
        self.fixed_below = len(graph.nodes)
        self.stale = 0  # measurements that no solve of the whole piece has seen
        self._has_new_link = False
        self.has_found_stored_map = False

    @property
    def is_busy(self) -> bool:
        return self._solving.is_busy

    def add_redundant(self, link: Link) -> None:
        """Links in a row are one loop closure's: if the first is false, so are the others."""
        follows = self._followed and link.later - self._followed[0] <= _LINKS_OF_LOOP
        loop = self._followed[1] if self._followed and follows else self._new_loop()
        self._graph.add_edges(link.edge(loop, is_redundant=True))
        self._followed, self._has_new_link = (link.later, loop), True
        self.stale += 1

    def advance(self, node: int) -> Closed:
        """Never waits. `node` is the one that the camera hangs on."""
        try:
            closed = self._collect()
            if not self.is_busy:
                closed += self._start_next(node) + self._collect()
        except RuntimeError as error:
            self._trial = None
            text = f"the pose graph could not be solved, so the map is not corrected: {error}"
            return Closed(warnings=(InputWarning("pose_graph", text),))
        return Closed(closed)

    def close(self) -> None:
        self._solving.close()

    def _start_next(self, node: int) -> tuple[Revisit, ...]:
        graph = self._graph
        revisit = next((each for each in self._detector.revisits if self._is_ready(each)), None)
        if revisit and not self._is_join(revisit):
            self._trial = revisit, revisit.links
            loop = self._new_loop()
            trial = np.concatenate([link.edge(loop) for link in revisit.links])
            self._solving.start(piece_problem(graph, graph.piece(node), 0, trial))
            return ()
        if revisit:
            self._join(revisit)
        is_stale = self.stale >= max(_FEWEST_STALE, _STALE_SHARE * len(graph.nodes))
        if revisit or is_stale:
            self._solving.start(piece_problem(graph, graph.piece(node), self.fixed_below, None))
            self.stale = 0
        elif self._has_new_link and self._followed and self._followed[0] == node:
            self._solving.start(window_problem(graph, node, self.fixed_below))
        self._has_new_link = False
        return (revisit,) if revisit else ()

    def _collect(self) -> tuple[Revisit, ...]:
        solution = self._solving.finished()
        if not (solution and self._trial):
            return ()
        (revisit, judged), self._trial = self._trial, None
        if not solution.is_accepted:
            revisit.refused_at = min(len(judged), _MOST_REFUSED_LINKS + 1)
            return ()
        self._revoke(solution)
        self._enter(revisit)
        self.stale = self.fixed_below = 0
        return (revisit,)

    def _revoke(self, solution: Solution) -> None:
        if solution.revoked_loop is not None:
            edges = self._graph.edges
            self._graph.replace_edges(edges[edges["loop"] != solution.revoked_loop])

    def _is_join(self, revisit: Revisit) -> bool:
        link = revisit.best
        return self._graph.piece(link.earlier) != self._graph.piece(link.later)

    def _is_ready(self, revisit: Revisit) -> bool:
        count, evidence = len(revisit.links), revisit.evidence
        is_repeated = count >= _LINKS_OF_LOOP or (count > 1 and evidence >= _CLEAR_EVIDENCE)
        if revisit.idle or not is_repeated or count < 2 * revisit.refused_at:
            return False
        explained = np.mean([link.found.explained_share for link in revisit.links])
        needed = _EVIDENCE_OF_FLAWLESS_JOIN if explained >= _FLAWLESS_SHARE else _EVIDENCE_OF_JOIN
        if not self._is_join(revisit):
            excess = revisit.best.steps_off(self._graph, np.eye(4)) - _USUAL_DRIFT_STEPS
            return excess < 0 or evidence >= min(excess, needed)
        if evidence > 0 and self._was_expected(revisit.best):
            return True
        if self._pieces.stored and not self.has_found_stored_map:
            needed = _EVIDENCE_IN_STORED_MAP
        if evidence < needed or self._detector.has_rival(revisit):
            return False
        if revisit.contradictions is None:
            revisit.contradictions = self._detector.count_contradictions(revisit)
        return evidence >= needed + _EVIDENCE_A_CONTRADICTION * revisit.contradictions

    def _was_expected(self, link: Link) -> bool:
        """Whether the link puts the piece's start about where the robot was thought to be."""
        graph, map_from = self._graph, self._pieces.map_from
        piece = graph.piece(link.later)
        if self._pieces.leaps & {piece, graph.piece(link.earlier)}:
            return False
        start = graph.pose(int(np.argmax(graph.nodes["piece"] == piece)))
        measured = map_from(graph.piece(link.earlier)) @ link.correction(graph) @ start
        return bool(np.linalg.norm((measured - map_from(piece) @ start)[:3, 3]) < NEARBY_METRES)

    def _join(self, revisit: Revisit) -> None:
        """The older piece stays where it is."""
        graph, link = self._graph, revisit.best
        earlier, later = graph.piece(link.earlier), graph.piece(link.later)
        if earlier < later:
            graph.move_piece(later, earlier, link.correction(graph))
        else:
            graph.move_piece(earlier, later, np.linalg.inv(link.correction(graph)))
        self.has_found_stored_map |= min(earlier, later) in self._pieces.stored
        self._enter(revisit)

    def _enter(self, revisit: Revisit) -> None:
        loop = self._new_loop()
        self._graph.add_edges(np.concatenate([link.edge(loop) for link in revisit.links]))
        self._followed = revisit.links[-1].later, loop
        self._detector.revisits = [each for each in self._detector.revisits if each is not revisit]

    def _new_loop(self) -> int:
        self._loops += 1
        return self._loops - 1
