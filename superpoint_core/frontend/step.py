"""One step of the tracker: which of the previous frame's points continue, and exactly where."""

from dataclasses import dataclass, replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.columns import Columns
from superpoint_core.frontend.alignment import Picture, lengths
from superpoint_core.frontend.anchors import Anchors, is_worn
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import (
    MatchSettings,
    Windows,
    compared,
    nearest_neighbours,
    paired_distances,
)
from superpoint_core.frontend.search import Candidates
from superpoint_core.frontend.verification import MIN_MATCHES, is_borne_out

UNDETECTED = -1
_SURE_CORRELATION = 0.8  # for a point that has only its patch to speak for it
_SAME_POINT = 2.5  # px
_DISPLACEABLE = 0.9  # share of the new points that may give way to old tracks
_KEPT_BY_A_TRACK = ("descriptors", "binary_descriptors", "octaves")
_BY_PLACE = MatchSettings.parse({"max_hamming": 256, "ratio": 1})


@dataclass(frozen=True)
class Links(Columns):
    """From the previous frame's points to this one's."""

    first: Array
    second: Array  # or UNDETECTED
    ends: Array
    warps: Array  # from their anchors
    is_worn: Array

    def __len__(self) -> int:
        return len(self.first)

    def only(self, kept: Array) -> "Links":
        return self[np.flatnonzero(kept)]


@dataclass(frozen=True)
class Step:
    previous: Features
    slots: Array  # of its points' anchors
    current: Features
    picture: Picture | None  # without it, nothing is aligned
    anchors: Anchors
    settings: MatchSettings

    def detected(self, candidates: Candidates) -> Links:
        """The candidates that hold, each at its aligned place."""
        (first, second, _), local = candidates.pairs, candidates.local
        ends = self.current.keypoints.take(second, 0)
        links, aligned = Links(first, second, ends, local.warps, np.ones(len(first), bool)), None
        if self.picture:
            warps = self.anchors.after(self.slots[first], local.warps)
            aligned = self.anchors.align(self.slots[first], warps, self.picture, ends)
            links = Links(first, second, aligned.points, warps, is_worn(aligned, warps))
        if not self.settings.verify or len(links) < MIN_MATCHES:
            return links
        starts = self.previous.keypoints.take(first, 0)
        return links.only(is_borne_out(starts, links.ends, local, aligned, self.settings.max_error))

    def undetected(self, links: Links, rows: Array, expected: Array, steps: Array) -> Links:
        """Those of the previous points `rows` whose patches lie where they are expected."""
        assert self.picture
        warps = self.anchors.after(self.slots[rows], steps)
        aligned = self.anchors.align(self.slots[rows], warps, self.picture, expected)
        ends, points = aligned.points, self.current.keypoints
        found = Links(rows, np.full(len(rows), UNDETECTED), ends, warps, is_worn(aligned, warps))
        sure = aligned.is_found & aligned.is_round & (aligned.correlation > _SURE_CORRELATION)
        # Within what the detector covers, so that its `border` holds.
        for axis, covered in zip(ends.T, points.T, strict=True):
            sure &= (axis >= covered.min()) & (axis <= covered.max())
        if radius := self.settings.search_radius:
            sure &= lengths(ends - self.previous.keypoints[rows]) <= radius
        found = found.only(sure)
        # A detection at that place is the same point, unless another track has it.
        places = points.copy()
        places[links.second] = links.ends
        windows = Windows(found.ends, places, np.full(len(found), _SAME_POINT))
        nothing = (np.zeros((len(each), 1), np.uint8) for each in (found, places))
        rows, there, _ = nearest_neighbours(next(nothing), next(nothing), _BY_PLACE, windows)
        found.second[rows] = there
        is_taken = np.zeros(len(points) + 1, bool)
        is_taken[links.second] = True
        kept, settings = ~is_taken[found.second], self.settings
        own, others = compared(self.previous, settings), compared(self.current, settings)
        distances = paired_distances(own.take(found.first[rows], 0), others.take(there, 0))
        kept[rows] &= distances <= settings.distance_limit
        return found.only(kept)

    def seated(self, links: Links) -> tuple[Links, Features]:
        """Undetected tracks get new rows if there is room, or those of the weakest new points."""
        current, waiting = self.current, np.flatnonzero(links.second == UNDETECTED)
        if len(waiting):
            added = min(current.room, len(waiting))
            is_free = np.ones(len(current) + added + 1, bool)
            is_free[links.second] = False
            free = np.flatnonzero(is_free[:-1])
            seats = added + int(_DISPLACEABLE * (len(free) - added))
            ages = self.previous.track_ages[links.first[waiting]]
            waiting = waiting[np.argsort(ages, kind="stable")[::-1][:seats]]
            rows, second = free[len(free) - len(waiting) :], links.second.copy()
            second[waiting] = rows
            # The added rows repeat the last, so that scores still fall.
            sources, changes = np.arange(len(current) + added).clip(max=len(current) - 1), {}
            for name in ("keypoints", "scores", *_KEPT_BY_A_TRACK):
                own, earlier = getattr(current, name), getattr(self.previous, name)
                changes[name] = own.take(sources, 0) if len(own) else own
                if name in _KEPT_BY_A_TRACK and len(own) and len(earlier):
                    changes[name][rows] = earlier.take(links.first[waiting], 0)
            links = replace(links, second=second).only(second != UNDETECTED)
            current = replace(current, **changes, room=current.room - added)
        if self.picture:
            current = replace(current, keypoints=current.keypoints.astype(np.float32))
            current.keypoints[links.second] = links.ends
        return links, current
