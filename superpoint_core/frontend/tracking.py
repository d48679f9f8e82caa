"""The tracker's steps for one frame, with detections or without."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.alignment import Pyramid
from superpoint_core.frontend.features import Features, Matches, changed
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    Windows,
    as_bytes,
    as_matches,
    compared,
    nearest_neighbours,
    require_same_space,
)
from superpoint_core.frontend.schedule import DetectionSchedule
from superpoint_core.frontend.search import Search
from superpoint_core.frontend.track_table import Renewed, Seen, Step, TrackTable, split_links
from superpoint_core.frontend.verification import MIN_MATCHES, consistent_matches, is_beyond_chance
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import LINK

_KEPT_BY_A_TRACK = ("descriptors", "binary_descriptors", "octaves")
_USUAL_FOCAL_LENGTH = 0.8  # of the longer side
_NO_LINKS = np.zeros(0, LINK)


class TrackerSettings(MatchSettings):
    refine: bool = Field(True, description="Align matches patch by patch; off in `match`.")
    max_missed_frames: int = Field(3, ge=0, le=30, description="Frames that a track may skip.")
    detect: Literal["always", "auto"] = Field(
        "always", description="`auto` runs the network only when the tracks need it."
    )


class Hints(NamedTuple):
    """What a stream knows beyond its images."""

    undistort: Callable[[Array], Array] | None = None
    focal: float = 0.0
    # From the previous features and their last motion, if that is known, to their next motion.
    predict: Callable[[Features, Array | None], Array | None] | None = None

    def pinhole(self, points: Array) -> Array:
        return self.undistort(points) if self.undistort else points


class Flow(NamedTuple):
    """How points moved since the previous frame, even those that fit no common motion."""

    previous_rows: Array
    rows: Array
    shifts: Array


class Tracked(NamedTuple):
    features: Features
    matches: Matches
    refuted: Array  # the links that verification dropped
    previous_points: Array

    def flow(self) -> Flow:
        matches, refuted = self.matches, self.refuted
        rows = matches.previous_indices.astype(np.intp), matches.indices.astype(np.intp)
        flow = Flow(*rows, matches.keypoints - matches.previous_keypoints)
        if not len(refuted):
            return flow
        is_free = np.ones(len(self.features) + 1, bool)  # a carried track may have taken the row
        is_free[flow.rows] = is_free[-1] = False
        refuted = refuted.take(np.flatnonzero(is_free[refuted["second"]]))
        shifts = refuted["end"] - self.previous_points.take(refuted["first"], 0)
        more = refuted["first"], refuted["second"], shifts
        return Flow(*(np.concatenate(both) for both in zip(flow, more, strict=True)))


class _Latest(NamedTuple):
    features: Features
    pyramid: Pyramid | None
    motion: Array | None


class StreamTracker:
    """The tracks of one camera. It trusts its caller; `Tracker` is the guarded, public form."""

    def __init__(self, settings: TrackerSettings) -> None:
        self._table = TrackTable()
        self.reconfigure(settings)
        self.reset()

    def reconfigure(self, settings: TrackerSettings) -> None:
        if not settings.max_missed_frames:
            self._table.forget_lost()
        self._settings = TrackerSettings.parse(settings.only(TrackerSettings))
        self._search = Search(self._settings)

    def reset(self) -> None:
        self._latest: _Latest | None = None
        self._schedule = DetectionSchedule()
        self._table.clear()

    def detach(self) -> None:
        """From the arrays of the last features, which their caller may then write to."""
        if latest := self._latest:
            self._latest = latest._replace(features=_private_copy(latest.features))

    def require_comparable(self, features: Features) -> None:
        """Raises if the tracks cannot go on with these, before anything has changed."""
        if self._latest is None or self._latest.features.image_size != features.image_size:
            return
        require_same_space(self._latest.features, features)
        before, now = (_seen(each, self._settings) for each in (self._latest.features, features))
        sizes = before.descriptors.shape[1], now.descriptors.shape[1]
        if len(before.points) and len(now.points) and sizes[0] != sizes[1]:
            raise InputError(f"descriptors have {sizes[1]} values, but the last had {sizes[0]}")

    def update(self, features: Features, hints: Hints) -> Tracked:
        """For a frame on which the network ran: search, align, verify, carry on, remember."""
        if self._latest and self._latest.features.image_size != features.image_size:
            self.reset()
        # What was worked out from the keypoints would no longer hold if they moved.
        is_placed = len(features.undistorted_keypoints) or len(features.depth)
        step = self._step(Pyramid.of(features) if self._settings.refine and not is_placed else None)
        seen = _seen(features, self._settings)
        if len(seen.points):
            self._table.expect(seen.descriptors)
        links, refuted, offered, verified = _NO_LINKS, _NO_LINKS, 0, False
        if self._latest:
            previous, motion = self._latest.features, self._expected_motion(self._latest, hints)
            candidates = self._search(previous, features, motion, motion is not self._latest.motion)
            links, offered = self._table.link(step, seen, candidates, motion)
            rows, columns, _, ends = split_links(links)
            ends = hints.pinhole(ends if step.aligns else features.pinhole_keypoints[columns])
            kept, is_checked = self._verify(step, previous, rows, ends, offered, hints)
            refuted = links.compress(~kept)
            features, links = self._carry_on(previous, features, links, kept)
            verified = is_checked and is_beyond_chance(len(links), offered)
            seen = _seen(features, self._settings)
        new = self._table.renew(step, *seen, links, self._find_lost(seen, links))
        self._schedule.note_detection(new.points.copy())
        if hints.undistort:
            features = changed(features, undistorted_keypoints=hints.undistort(new.points))
        return self._remember(step, features, new, links, refuted, verified, offered)

    def follow(self, image: Array, mask: Array | None, hints: Hints) -> Tracked | None:
        """By the reference patches alone. None, with no track changed, if the network must run."""
        latest, settings = self._latest, self._settings
        if not (latest and latest.pyramid and settings.refine):
            return None
        previous, motion = latest.features, self._expected_motion(latest, hints)
        if motion is None or latest.pyramid.size != image.shape[::-1]:
            return None
        focal = hints.focal or _USUAL_FOCAL_LENGTH * max(image.shape)
        if self._schedule.is_due(previous.keypoints + motion, focal):
            return None
        step = self._step(Pyramid.build(image, mask))
        links = self._table.follow(step, latest.pyramid, motion)
        rows, _, _, ends = split_links(links)
        offered, pinhole = len(links), hints.pinhole(ends)
        kept, is_checked = self._verify(step, previous, rows, pinhole, offered, hints)
        if np.count_nonzero(kept) < offered:
            links, rows, ends, pinhole = (a.compress(kept, 0) for a in (links, rows, ends, pinhole))
        if not self._schedule.accepts(len(links)):
            return None
        links["second"] = np.arange(len(links))
        new = self._table.renew(step, ends, None, links, None)
        self._schedule.note_following(rows)
        features = _followed(previous, rows, image, mask, pinhole if hints.undistort else ends[:0])
        return self._remember(step, features, new, links, _NO_LINKS, is_checked, offered)

    def _step(self, pyramid: Pyramid | None) -> Step:
        latest, settings = self._latest, self._settings
        before = _seen(latest.features if latest else None, settings)
        if len(before.points):
            self._table.expect(before.descriptors)
        aligns = bool(latest and latest.pyramid and pyramid)
        return Step(before, pyramid, aligns, settings, settings.max_missed_frames)

    @staticmethod
    def _expected_motion(latest: _Latest, hints: Hints) -> Array | None:
        if hints.predict:
            return hints.predict(latest.features, latest.motion)
        return latest.motion

    def _verify(
        self, step: Step, previous: Features, rows: Array, ends: Array, offered: int, hints: Hints
    ) -> tuple[Array, bool]:
        """Which of the previous `rows` fit one camera motion, and whether they sufficed to tell."""
        settings = self._settings
        if not settings.verify:
            return np.ones(len(rows), bool), False
        # A lens may have come or gone since the previous frame.
        starts = (
            previous.keypoints
            if step.aligns and not hints.undistort
            else previous.pinhole_keypoints
        )
        if not len(previous.undistorted_keypoints):
            starts = hints.pinhole(starts)
        inliers = consistent_matches(starts.take(rows, 0), ends, settings.max_error, True)
        if inliers is None:  # too few are kept, unless they are what refuting the others has left
            return np.full(len(rows), offered < MIN_MATCHES), False
        return inliers, True

    def _carry_on(
        self, previous: Features, current: Features, links: Array, kept: Array
    ) -> tuple[Features, Array]:
        """With rows for the tracks that the detector missed. They keep their descriptors."""
        links, carried = self._table.assign_rows(links, kept, len(current), current.room)
        rows, sources, added = carried
        if not len(rows):
            return current, links
        changes: dict[str, Any] = {}
        for name in ("keypoints", "scores", *_KEPT_BY_A_TRACK) if added else _KEPT_BY_A_TRACK:
            own, earlier = getattr(current, name), getattr(previous, name)
            # The added rows repeat the last, so that scores still fall.
            changes[name] = new = (
                np.concatenate([own, own[-1:].repeat(added, 0)]) if added else own.copy()
            )
            if name in _KEPT_BY_A_TRACK and own.size and earlier.size:
                call("copy_rows", as_bytes(new), rows, as_bytes(earlier), sources)
        return changed(current, **changes, room=current.room - added), links

    def _find_lost(self, seen: Seen, links: Array) -> Pairs | None:
        """Lost tracks whose motion is unknown, and the unlinked points that continue them."""
        settings, anywhere = self._settings, self._table.lost_anywhere()
        if anywhere is None:
            return None
        slots, lost, missed = anywhere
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

    def _remember(
        self,
        step: Step,
        features: Features,
        new: Renewed,
        links: Array,
        refuted: Array,
        verified: bool,
        offered: int,
    ) -> Tracked:
        features = changed(features, keypoints=new.points, track_ids=new.ids, track_ages=new.ages)
        motion = new.motion if len(links) >= MIN_MATCHES else None
        self._latest = _Latest(features, step.pyramid, motion)
        rows, columns, distances, ends = split_links(links)
        starts = step.previous.points.take(rows, 0)
        matches = as_matches(Pairs(rows, columns, distances), starts, ends, verified, offered)
        return Tracked(features, matches, refuted, step.previous.points)


def _seen(features: Features | None, settings: MatchSettings) -> Seen:
    if not features:
        dtype = np.uint8 if settings.binary else np.float32
        return Seen(np.zeros((0, 2), np.float32), np.zeros((0, 0), dtype))
    return Seen(features.keypoints, compared(features, settings))


def _private_copy(features: Features) -> Features:
    """Of what the next frame needs."""
    names = "keypoints", "undistorted_keypoints", *_KEPT_BY_A_TRACK
    return changed(features, **{name: getattr(features, name).copy() for name in names})


def _followed(
    previous: Features, rows: Array, image: Array, mask: Array | None, undistorted: Array
) -> Features:
    """Those `rows`, but for their places. Scores of zero say that the network did not run."""
    kept = {name: getattr(previous, name) for name in _KEPT_BY_A_TRACK}
    return changed(
        previous,
        **{name: values.take(rows, 0) for name, values in kept.items() if len(values)},
        undistorted_keypoints=undistorted,
        scores=np.zeros(len(rows), np.float32),
        room=previous.room + len(previous) - len(rows),
        image=image.copy(),  # the caller may read the next frame into it
        mask=np.zeros((0, 0), np.uint8) if mask is None else mask,
    )
