"""Tracks: ids that stay on one physical point from frame to frame."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import cv2
import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Picture, halved
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    Windows,
    as_matches,
    compared,
    nearest_neighbours,
    require_same_space,
)
from superpoint_core.frontend.search import Search
from superpoint_core.frontend.track_table import LINK, Seen, Step, TrackTable
from superpoint_core.frontend.verification import MIN_MATCHES, consistent_matches, is_beyond_chance
from superpoint_core.native.calling import kernel_threads, shaped

_KEPT_BY_A_TRACK = ("descriptors", "binary_descriptors", "octaves")
Undistort = Callable[[Array], Array]


class TrackerSettings(MatchSettings):
    refine: bool = Field(True, description="Align matches patch by patch; off in `match`.")
    max_missed_frames: int = Field(3, ge=0, le=30, description="Frames that a track may skip.")
    detect: Literal["always", "auto"] = Field(
        "always", description="`auto` runs the network only when the tracks need it."
    )


class Steps(NamedTuple):
    """How points moved since the previous frame, even those that fit no common motion."""

    previous_rows: Array
    rows: Array
    shifts: Array


class Tracker:
    """Give `update` each frame's features. Keyword arguments are the tracker's settings."""

    def __init__(self, **settings: Any) -> None:
        self._settings = TrackerSettings.parse(settings)
        self._search = Search(self._settings)
        self._table = TrackTable()
        self.reset()

    def reset(self) -> None:
        """End every track. Ids are never used again."""
        self._previous: Features | None = None
        self._motion: Array | None = None
        self._is_anchored = False
        self._table.clear()

    def update(self, features: Features) -> tuple[Features, Matches]:
        """The features with track ids and ages, and their matches to the previous frame."""
        # With OpenCV held to one thread, so are the kernels.
        with kernel_threads(int(cv2.getNumThreads() <= 1)):
            return self._update(features, None)[:2]

    def _update(
        self, features: Features, undistort: Undistort | None
    ) -> tuple[Features, Matches, Steps]:
        if self._previous is not None and self._previous.image_size != features.image_size:
            self.reset()
        previous, settings = self._previous, self._settings
        if previous is not None:
            require_same_space(previous, features)
        # What was worked out from the keypoints would no longer hold if they moved.
        is_placed = len(features.undistorted_keypoints) or len(features.depth)
        picture = Picture.of(features) if settings.refine and not is_placed else None
        before, seen = _seen(previous, settings), _seen(features, settings)
        if len(before.points) and len(seen.points):
            shaped(
                seen.descriptors, -1, before.descriptors.shape[1], dtype=before.descriptors.dtype
            )
        if len(before.points) or len(seen.points):
            self._table.expect((seen if len(seen.points) else before).descriptors)
        aligns = self._is_anchored and picture is not None
        smaller = None if picture is None else halved(picture.pixels)
        step = Step(before, picture, smaller, aligns, settings, settings.max_missed_frames)
        links, offered, verified = np.zeros(0, LINK), 0, False
        if previous is not None:
            candidates = self._search(previous, features, self._motion)
            links, offered = self._table.link(step, seen, candidates, self._motion)
            inliers = None
            if settings.verify:
                ends = _pinhole_ends(previous, features, links, aligns, undistort)
                inliers = consistent_matches(*ends, settings.max_error, True)
            # Too few to verify are kept, unless they are what refuting the others has left.
            is_refuted = settings.verify and offered >= MIN_MATCHES
            kept = np.full(len(links), not is_refuted) if inliers is None else inliers
            refuted = links[~kept & (links["second"] >= 0)]
            links, added = self._table.seat(links, kept, len(features), features.room)
            verified = inliers is not None and is_beyond_chance(len(links), offered)
            features = _with_carried(features, previous, links, added)
            seen = _seen(features, settings)
        new = self._table.renew(step, seen, links, self._found_strays(seen, links))
        points = new.points if aligns else features.keypoints
        self._previous = replace(features, keypoints=points, track_ids=new.ids, track_ages=new.ages)
        self._motion = new.motion if len(links) >= MIN_MATCHES else None
        self._is_anchored = picture is not None
        if previous is None:
            return self._previous, Matches(), Steps(links["first"], links["second"], links["end"])
        pairs = Pairs(links["first"], links["second"], links["distance"].copy())
        ends = previous.keypoints.take(pairs.first, 0), points.take(pairs.second, 0)
        steps = _steps(previous, links, refuted)
        return self._previous, as_matches(pairs, *ends, verified, offered), steps

    def _found_strays(self, seen: Seen, links: Array) -> Pairs | None:
        """Lost tracks whose motion is unknown, and the unlinked points that continue them."""
        settings, strays = self._settings, self._table.strays()
        if strays is None:
            return None
        slots, lost, missed = strays
        free = np.delete(np.arange(len(seen.points)), links["second"])
        windows = None
        if settings.search_radius:
            windows = Windows(lost.points, seen.points[free], settings.search_radius * (missed + 1))
        pairs = nearest_neighbours(lost.descriptors, seen.descriptors[free], settings, windows)
        if settings.verify:
            ends = lost.points[pairs.first], seen.points[free[pairs.second]]
            inliers = consistent_matches(*ends, settings.max_error)
            if inliers is None:
                return None
            pairs = pairs.only(inliers)
        return Pairs(slots[pairs.first], free[pairs.second], pairs.distances)


class StreamTracker(Tracker):
    """What the front-end needs beyond the public `Tracker`."""

    def update_through(
        self, features: Features, lens: Undistort | None
    ) -> tuple[Features, Matches, Steps]:
        """For features that are not undistorted yet, since aligning will move them."""
        return self._update(features, lens)

    def reconfigure(self, settings: TrackerSettings) -> None:
        if not settings.max_missed_frames:
            self._table.forget_lost()
        self._settings = TrackerSettings.parse(settings.only(TrackerSettings))
        self._search = Search(self._settings)


def _seen(features: Features | None, settings: MatchSettings) -> Seen:
    dtype = np.uint8 if settings.binary else np.float32
    if not features:
        return Seen(np.zeros((0, 2), np.float32), np.zeros((0, 0), dtype))
    descriptors = shaped(compared(features, settings), len(features), -1, dtype=dtype)
    return Seen(shaped(features.keypoints, -1, 2), descriptors)


def _steps(previous: Features, links: Array, refuted: Array) -> Steps:
    if len(refuted):  # a carried track may have taken the row of one
        refuted = refuted[~np.isin(refuted["second"], links["second"], kind="table")]
    first, second, ends = (
        np.concatenate([links[name], refuted[name]]) for name in ("first", "second", "end")
    )
    return Steps(first, second, ends - previous.keypoints.take(first, 0))


def _pinhole_ends(
    previous: Features, current: Features, links: Array, aligned: bool, undistort: Undistort | None
) -> tuple[Array, Array]:
    starts, ends = previous.pinhole_keypoints.take(links["first"], 0), links["end"].copy()
    if undistort:
        return undistort(starts), undistort(ends)
    return starts, ends if aligned else current.pinhole_keypoints.take(links["second"], 0)


def _with_carried(current: Features, previous: Features, links: Array, added: int) -> Features:
    """With rows for the tracks that the detector missed. They keep their descriptors."""
    carried = links.take(np.flatnonzero(links["is_carried"]))
    if not len(carried):
        return current
    rows, sources = carried["second"].astype(np.intp), carried["first"]
    changes: dict[str, Any] = {}
    for name in ("keypoints", "scores", *_KEPT_BY_A_TRACK):
        own, earlier = getattr(current, name), getattr(previous, name)
        # The added rows repeat the last, so that scores still fall.
        changes[name] = np.concatenate([own, own[-1:].repeat(added, 0)]) if added else own.copy()
        if name in _KEPT_BY_A_TRACK and len(own) and len(earlier):
            changes[name][rows] = earlier.take(sources, 0)
    return replace(current, **changes, room=current.room - added)
