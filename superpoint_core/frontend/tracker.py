"""Tracks: ids that stay on one physical point from frame to frame."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.extractor import (
    Extractor,
    checked_mask,
    extract_for_tracks,
    threads_of,
)
from superpoint_core.frontend.feature_checks import checked_features
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.tracking import Hints, StreamTracker, TrackerSettings
from superpoint_core.geometry.homographies import size_of
from superpoint_core.grey import to_grey

__all__ = ["Tracker", "TrackerSettings"]
T = TypeVar("T")


class Tracker:
    """Give `track` each image, or `update` its features. Keyword arguments are its settings.

    Calls from several threads take turns. One that is interrupted may end all tracks.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = TrackerSettings.parse(settings)
        if self._settings.detect == "auto" and not self._settings.refine:
            raise InputError("detect `auto` follows tracks by their patches, so it needs `refine`")
        self._tracks = StreamTracker(self._settings)
        self._lock = threading.Lock()
        self._is_half_done = False
        self._extractor: Extractor | None = None  # that found the latest points

    def reset(self) -> None:
        """End every track. Ids are never used again."""
        with self._lock:
            self._change(self._tracks.reset)

    def update(self, features: Features) -> tuple[Features, Matches]:
        """The features with track ids and ages, and their matches to the previous frame."""
        features = checked_features(features, self._settings.binary)
        with self._lock:
            self._extractor = None
            return self._update(features)

    def track(
        self, image: Array, extractor: Extractor, mask: Array | None = None
    ) -> tuple[Features, Matches]:
        """As `update(extractor(image, mask))`; with `detect="auto"`, it extracts only on demand."""
        if not isinstance(extractor, Extractor):
            raise InputError(f"`track` needs an Extractor, not {type(extractor).__name__}")
        grey, is_auto = to_grey(image), self._settings.detect == "auto"
        mask = None if mask is None else checked_mask(mask, size_of(grey))
        with self._lock:
            may_follow = is_auto and extractor is self._extractor
            if may_follow and (
                followed := self._change(lambda: self._tracks.follow(grey, mask, Hints()))
            ):
                return followed.features, followed.matches
            features = (
                extract_for_tracks(extractor, grey, mask) if is_auto else extractor(grey, mask)
            )
            with threads_of(extractor, is_auto):
                result, self._extractor = self._update(features), extractor
            return result

    def _update(self, features: Features) -> tuple[Features, Matches]:
        if not self._is_half_done:
            self._tracks.require_comparable(features)
        return self._change(lambda: self._tracks.update(features, Hints()))[:2]

    def _change(self, work: Callable[[], T]) -> T:
        """Ctrl-C can land between any two steps, and what that leaves must not be built on."""
        if self._is_half_done:
            self._tracks.reset()
        self._is_half_done = True
        result = work()
        if result is not None:  # or else no new arrays were kept
            self._tracks.detach()
        self._is_half_done = False
        return result
