"""Where each piece of a pose graph lies in the frame `map`."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse


class Pieces:
    """A stored map's are in `map` already. Any other starts where the robot was thought to be."""

    def __init__(self, stored_nodes: Array) -> None:
        self.stored = set(np.unique(stored_nodes["piece"]).tolist())
        self._placements = {piece: np.eye(4) for piece in sorted(self.stored)}
        self._last_placed: int | None = None
        self.losses = 0  # pieces that nothing ties to the one before, the first included
        self.leaps: set[int] = set()  # pieces that only a doubtful recognition has placed

    def start(self, map_from_piece: Array, is_leap: bool) -> int:
        piece = max(self._placements, default=-1) + 1
        self._placements[piece] = map_from_piece
        self.losses += not is_leap
        self.leaps |= {piece} if is_leap else set()
        return piece

    def map_from(self, piece: int) -> Array:
        return self._placements[piece]

    def place(self, piece: int, map_from_piece: Array) -> None:
        """If the piece is placed anew, `map` itself has moved, and takes the others along."""
        if piece not in self.stored:
            if piece == self._last_placed and len(self._placements) > 1:
                change = map_from_piece @ inverse(self._placements[piece])
                if not np.allclose(change, np.eye(4), rtol=0, atol=1e-6):
                    for other in self._placements.keys() - self.stored:
                        self._placements[other] = change @ self._placements[other]
            self._placements[piece] = map_from_piece
        self._last_placed = piece

    def in_map(self, nodes: Array) -> Array:
        """The nodes' poses. One that was removed keeps its own."""
        placements = np.array([*self._placements.values(), np.eye(4)])
        rows = np.searchsorted(np.array(list(self._placements), int), nodes["piece"])
        return placements[np.where(nodes["piece"] < 0, -1, rows)] @ nodes["pose"]
