"""Tracks: ids that stay on one physical point from frame to frame."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Picture
from superpoint_core.frontend.anchors import Anchors
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.lost_tracks import SLACK_PIXELS, LostTracks
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    as_matches,
    compared,
    paired_distances,
    require_same_space,
)
from superpoint_core.frontend.neighbours import LocalMotions, local_motions
from superpoint_core.frontend.search import Search
from superpoint_core.frontend.step import Links, Step
from superpoint_core.frontend.verification import MIN_MATCHES, consistent_matches, is_beyond_chance

Undistort = Callable[[Array], Array]


class TrackerSettings(MatchSettings):
    refine: bool = Field(True, description="Align matches patch by patch; off in `match`.")
    max_missed_frames: int = Field(3, ge=0, le=30, description="Frames that a track may skip.")


class Tracker:
    """Give `update` each frame's features. Keyword arguments are the tracker's settings."""

    def __init__(self, **settings: Any) -> None:
        self._settings = TrackerSettings.parse(settings)
        self._search = Search(self._settings)
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        """End every track. Ids are never used again."""
        self._previous: Features | None = None
        self._lost: LostTracks | None = None
        self._motion: Array | None = None
        self._anchors, self._slots = Anchors(), np.zeros(0, np.int64)
        self._is_anchored = False

    def update(self, features: Features) -> tuple[Features, Matches]:
        """The features with track ids and ages, and their matches to the previous frame."""
        return self._update(features, None)

    def _update(self, features: Features, undistort: Undistort | None) -> tuple[Features, Matches]:
        if self._previous is not None and self._previous.image_size != features.image_size:
            self.reset()
        # What was worked out from the keypoints would no longer hold if they moved.
        is_placed = len(features.undistorted_keypoints) or len(features.depth)
        picture = Picture.of(features) if self._settings.refine and not is_placed else None
        matches, previous = Matches(), self._previous
        if previous is not None:
            require_same_space(previous, features)
            aligned_on = picture if self._is_anchored else None
            step = Step(previous, self._slots, features, aligned_on, self._anchors, self._settings)
            links, features, matches, lost = self._advance(step, undistort)
        ids, slots = np.full((2, len(features)), -1, np.int64)
        ages, is_worn = np.zeros(len(features), np.uint32), np.ones(len(features), bool)
        if previous is not None:
            first, second = links.first, links.second
            ids[second], ages[second] = previous.track_ids[first], previous.track_ages[first] + 1
            slots[second], is_worn[second] = self._slots[first], links.is_worn
            self._anchors.set_warps(slots[second], links.warps)
            self._lost = self._revive(lost, step, features, (ids, ages, slots))
            self._motion = _last_motion(matches, features)
        new = np.flatnonzero(ids < 0)
        ids[new] = self._next_id + np.arange(len(new))
        self._next_id += len(new)
        held = [slots[slots >= 0], *([self._lost.slots] if self._lost else [])]
        slots[new] = self._anchors.free_slots(len(new), *held)
        if picture:
            self._anchors.cut(slots[is_worn], picture, features.keypoints[is_worn])
        self._slots, self._is_anchored = slots, picture is not None
        self._previous = replace(features, track_ids=ids, track_ages=ages)
        return self._previous, matches

    def _advance(
        self, step: Step, undistort: Undistort | None
    ) -> tuple[Links, Features, Matches, LostTracks]:
        previous, settings = step.previous, self._settings
        candidates = self._search(previous, step.current, self._motion)
        links, offered = step.detected(candidates), len(candidates.pairs.first)
        rows = _others(links.first, len(previous))
        guides = links if len(links) >= MIN_MATCHES else links.only(links.first < 0)
        asked = [previous.keypoints.take(rows, 0), *([self._lost.positions] if self._lost else [])]
        local = local_motions(
            previous.keypoints.take(guides.first, 0), guides.ends, np.vstack(asked)
        )
        if step.picture and len(guides):
            more = step.undetected(links, rows, local.ends[: len(rows)], local.warps[: len(rows)])
            was_offered = np.zeros(len(previous), bool)
            was_offered[candidates.pairs.first] = True
            offered += int(np.count_nonzero(~was_offered[more.first]))
            links += more
        inliers = None
        if settings.verify:
            inliers = consistent_matches(
                *_pinhole_ends(step, links, undistort), settings.max_error, True
            )
        if inliers is not None:
            links = links.only(inliers)
        elif settings.verify and offered >= MIN_MATCHES > len(links):  # the rest were refuted
            links = links.only(links.first < 0)
        links, features = step.seated(links)
        starts = previous.keypoints.take(links.first, 0)
        ends = (
            compared(previous, settings).take(links.first, 0),
            compared(features, settings).take(links.second, 0),
        )
        pairs = Pairs(links.first, links.second, paired_distances(*ends).astype(np.float32))
        verified = inliers is not None and is_beyond_chance(np.arange(offered) < len(links))
        matches = as_matches(pairs, starts, links.ends, verified, offered)
        return links, features, matches, self._carried_on(step, links, rows, local)

    def _carried_on(self, step: Step, links: Links, rows: Array, local: LocalMotions) -> LostTracks:
        """The tracks without a link. `local` is for the previous points `rows`, then the lost."""
        previous = step.previous
        places = np.empty_like(previous.keypoints, np.float32)
        unlinked = _others(links.first, len(previous))
        places[unlinked] = previous.keypoints[unlinked] + (
            0 if self._motion is None else self._motion[unlinked]
        )
        places[rows] = local.ends[: len(rows)]
        lost = LostTracks(
            previous.track_ids,
            previous.track_ages,
            self._slots,
            compared(previous, self._settings),
            previous.keypoints,
            np.full(len(previous), SLACK_PIXELS, np.float32),
            np.zeros(len(previous), np.int32),
        )[unlinked]
        if self._lost:
            self._anchors.set_warps(
                self._lost.slots, self._anchors.after(self._lost.slots, local.warps[len(rows) :])
            )
            lost += self._lost
        return lost.moved_to(np.vstack([places[unlinked], local.ends[len(rows) :]]))

    def _revive(
        self, lost: LostTracks, step: Step, features: Features, tracks: tuple[Array, Array, Array]
    ) -> LostTracks:
        """Hand lost tracks to the new points that continue them; return those still lost."""
        (ids, ages, slots), settings = tracks, self._settings
        # Tracks of the previous frame just had their chance.
        older, free = np.flatnonzero(lost.missed), np.flatnonzero(ids < 0)
        descriptors = compared(features, settings).take(free, 0)
        found, taken = lost[older].find(features.keypoints.take(free, 0), descriptors, settings)
        found, taken = older[found], free[taken]
        if step.picture:
            held, points = lost.slots[found], features.keypoints
            warps = self._anchors.after(held, np.eye(2, dtype=np.float32))
            aligned = self._anchors.align(held, warps, step.picture, points[taken])
            points[taken] = aligned.points
            sure = aligned.is_found & aligned.is_round
            found, taken = found[sure], taken[sure]
        ids[taken], ages[taken], slots[taken] = (
            lost.ids[found],
            lost.ages[found] + 1,
            lost.slots[found],
        )
        remaining = lost.missed < settings.max_missed_frames
        remaining[found] = False
        return replace(lost, missed=lost.missed + 1)[np.flatnonzero(remaining)]


class StreamTracker(Tracker):
    """What the front-end needs beyond the public `Tracker`."""

    def update_through(
        self, features: Features, lens: Undistort | None
    ) -> tuple[Features, Matches]:
        """For features that are not undistorted yet, since aligning will move them."""
        return self._update(features, lens)

    def reconfigure(self, settings: TrackerSettings) -> None:
        if settings.binary != self._settings.binary or not settings.max_missed_frames:
            self._lost = None
        self._settings = TrackerSettings.parse(settings.only(TrackerSettings))
        self._search = Search(self._settings)


def _others(rows: Array, count: int) -> Array:
    is_other = np.ones(count, bool)
    is_other[rows] = False
    return np.flatnonzero(is_other)


def _pinhole_ends(step: Step, links: Links, undistort: Undistort | None) -> tuple[Array, Array]:
    starts = step.previous.pinhole_keypoints.take(links.first, 0)
    if undistort:
        return undistort(starts), undistort(links.ends)
    return starts, links.ends if step.picture else step.current.pinhole_keypoints[links.second]


def _last_motion(matches: Matches, features: Features) -> Array | None:
    """Of each point: its own, or else its neighbours'."""
    if len(matches) < MIN_MATCHES:
        return None
    motion, new = np.empty((len(features), 2), np.float32), _others(matches.indices, len(features))
    motion[matches.indices] = matches.keypoints - matches.previous_keypoints
    points = features.keypoints.take(new, 0)
    before = local_motions(matches.keypoints, matches.previous_keypoints, points).ends
    motion[new] = np.nan_to_num(points - before)
    return motion
