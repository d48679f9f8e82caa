"""Whether two views show one place, from their 32-byte descriptors and where those lie.

The matches that stand out from the whole image propose a similarity transform. In like light, so
many of them are close that they are proof. By night they are as few as a look-alike corridor
offers, and the proof is how many more turn up where the transform predicts them.
"""

from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Matches
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    Windows,
    as_matches,
    nearest_neighbours,
)
from superpoint_core.frontend.neighbours import local_motions
from superpoint_core.frontend.verification import MIN_MATCHES, SOME_SUPPORT, epipolar_inliers

SEARCHED_WORDS = 8
_PROPOSING = MatchSettings.parse({"binary": True, "ratio": 1, "max_hamming": 76})
_GUIDED = _PROPOSING.changed(max_hamming=100)
_PROPOSERS, _FEWEST_SEEDS = 80, 7
_SIMILARITY_DRAWS, _EPIPOLAR_DRAWS = 300, 100
# Shares of the image's diagonal: 13, 20, 10 and 2.4 px at 640x480.
_SEED_ERROR, _FIRST_REACH, _REACH, _EPIPOLAR_ERROR = 0.016, 0.025, 0.012, 0.003
_DECOYS = 2.5 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)], np.float32)  # in reaches
_STRETCH, _CLOSE_BITS = 0.1, 56
# Look-alike corridors have reached 41 close matches, and 60 guided ones beyond chance.
_CLOSE_PROOF, _GUIDED_PROOF = 45, 66
_MOST_POINTS = 0.6  # between two bare views, close matches of this share of the points will do
_LEAST_INLIERS = 2 / 3  # of the close matches that would be proof


@dataclass(frozen=True, eq=False)
class View:
    """All that is kept of an image's features."""

    keypoints: Array  # (N, 2) float32
    descriptors: Array  # (N, 32) uint8
    words: Array  # (N, 1) uint8; a query has each point's `SEARCHED_WORDS` nearest


class Proposal(NamedTuple):
    pairs: Pairs  # the nearest neighbours within words, the closest first
    seeds: int  # how many of the closest fit `similarity`
    similarity: Array  # (2, 3) from the place's pixels to the query's


class PlaceMatcher:
    """Matches one query to places."""

    def __init__(self, query: View, diagonal: float) -> None:
        self._query, self._diagonal = query, diagonal
        self._descriptors = np.repeat(query.descriptors, SEARCHED_WORDS, axis=0)
        self._word_points = _as_points(query.words)

    def propose(self, place: View) -> Proposal | None:
        pairs = self._match_within_words(place)
        if len(pairs.first) < _FEWEST_SEEDS:
            return None
        starts, ends = (each[:_PROPOSERS] for each in self._ends(place, pairs))
        similarity, fits = cv2.estimateAffinePartial2D(
            starts, ends, None, cv2.RANSAC, _SEED_ERROR * self._diagonal, _SIMILARITY_DRAWS
        )
        if similarity is None or np.count_nonzero(fits) < _FEWEST_SEEDS:
            return None
        return Proposal(pairs, int(np.count_nonzero(fits)), similarity.astype(np.float32))

    def verify(self, place: View, proposal: Proposal) -> Matches | None:
        warp, shift = proposal.similarity[:, :2], proposal.similarity[:, 2]
        expected = place.keypoints @ warp.T + shift
        rough = self._coherent(place, self._match_near(place, expected, _FIRST_REACH), warp)
        # Parallax bends the similarity, so each point then follows the matches around it.
        warps = np.broadcast_to(warp, (len(expected), 2, 2))
        local = local_motions(*self._ends(place, rough), place.keypoints, warps).ends
        expected = np.where(np.isfinite(local), local, expected)
        guided = self._match_near(place, expected, _REACH)

        close = proposal.pairs.only(proposal.pairs.distances <= _CLOSE_BITS)
        close = self._coherent(place, close, warp)
        most = max(len(place.keypoints), len(self._query.keypoints))
        proof = np.clip(_MOST_POINTS * most, MIN_MATCHES, _CLOSE_PROOF)
        if len(close.first) < proof and not self._is_beyond_chance(place, expected, guided):
            return None

        pairs = _one_to_one(Pairs(*map(np.concatenate, zip(close, guided, strict=True))))
        max_error = _EPIPOLAR_ERROR * self._diagonal
        kept = pairs.only(epipolar_inliers(*self._ends(place, pairs), max_error, _EPIPOLAR_DRAWS))
        if len(kept.first) < _LEAST_INLIERS * proof:
            return None
        return as_matches(kept, *self._ends(place, kept), True, len(pairs.first))

    def _is_beyond_chance(self, place: View, expected: Array, guided: Pairs) -> bool:
        """Dense points, edges and repeated texture also match where no motion puts them."""
        if len(guided.first) < _GUIDED_PROOF:
            return False
        decoys = (expected + shift * _REACH * self._diagonal for shift in _DECOYS)
        chance = fmean(len(self._match_near(place, decoy, _REACH).first) for decoy in decoys)
        return len(guided.first) - chance >= _GUIDED_PROOF

    def _match_within_words(self, place: View) -> Pairs:
        """Several times faster than comparing all with all."""
        windows = Windows(_as_points(place.words), self._word_points, np.zeros(len(place.words)))
        pairs = nearest_neighbours(place.descriptors, self._descriptors, _PROPOSING, windows)
        return _one_to_one(pairs._replace(second=pairs.second // SEARCHED_WORDS))

    def _match_near(self, place: View, expected: Array, reach: float) -> Pairs:
        radii = np.full(len(expected), reach * self._diagonal)
        windows = Windows(expected, self._query.keypoints, radii)
        return nearest_neighbours(place.descriptors, self._query.descriptors, _GUIDED, windows)

    def _coherent(self, place: View, pairs: Pairs, warp: Array) -> Pairs:
        """Those that move like some of their neighbours."""
        warps = np.broadcast_to(warp, (len(pairs.first), 2, 2))
        local = local_motions(*self._ends(place, pairs), None, warps, _STRETCH)
        return pairs.only(local.support > SOME_SUPPORT)

    def _ends(self, place: View, pairs: Pairs) -> tuple[Array, Array]:
        return place.keypoints[pairs.first], self._query.keypoints[pairs.second]


def _one_to_one(pairs: Pairs) -> Pairs:
    """Sorted by distance, with each point only in its closest pair."""
    pairs = pairs.only(np.argsort(pairs.distances, kind="stable"))
    for side in range(2):
        pairs = pairs.only(np.sort(np.unique(pairs[side], return_index=True)[1]))
    return pairs


def _as_points(words: Array) -> Array:
    """Each word as a spot on a line, so that a search in windows of no size is one within words."""
    points = np.zeros((words.size, 2), np.float32)
    points[:, 0] = words.ravel()
    return points
