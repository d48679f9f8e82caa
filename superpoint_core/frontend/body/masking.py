"""Applies the body's mask in the front-end, whose two halves may run side by side."""

from dataclasses import replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.frontend.body.finder import BodyFinder
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.tracking import Flow
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, size_of

_OF_EACH_POINT = ("keypoints", "scores", "descriptors", "binary_descriptors", "octaves")
# The last frame may still be tracked while this one is extracted, but the one before it is done.
_LAG = 2


class BodyMasking:
    def __init__(self) -> None:
        self._extractions = 0
        self._settled: tuple[tuple[int, Array | None], ...] = ()  # the latest frames' masks
        self.forget()

    @property
    def warning(self) -> InputWarning | None:
        return self._finder.warning if self._finder else None

    def forget(self) -> None:
        self._finder: BodyFinder | None = None
        self._body: Array | None = None
        self.mask: Array | None = None  # with the given one; None without a body

    def extract_unmasked(self) -> None:
        """From the next frame on, rather than two frames after `forget`."""
        self._settled = ()

    def mask_to_extract_with(self, size: Size, given: Array | None) -> tuple[int, Array | None]:
        """This extraction's number, and a mask that does not depend on how the threads run."""
        self._extractions += 1
        mask = self._settled_for(self._extractions)
        return self._extractions, mask if mask is not None and size_of(mask) == size else given

    def _settled_for(self, extraction: int) -> Array | None:
        done = [mask for number, mask in self._settled if number <= extraction - _LAG]
        return done[-1] if done else None

    def without_body(self, features: Features, extraction: int | None) -> Features:
        """For features that were extracted before the mask last changed, or by what takes none."""
        if self.mask is None or (extraction and self._settled_for(extraction) is self.mask):
            return features
        x, y = np.rint(features.keypoints).astype(np.intp).T
        kept = self.mask[y.clip(0, len(self.mask) - 1), x.clip(0, self.mask.shape[1] - 1)] > 0
        rows = {name: each[kept] for name in _OF_EACH_POINT if len(each := getattr(features, name))}
        room = features.room + int(np.count_nonzero(~kept))
        return replace(features, **rows, mask=self.mask, room=room)

    def watch(
        self, features: Features, steps: Flow, camera: Camera | None, stamp: int, afresh: bool
    ) -> None:
        if self._finder is None:
            self._finder = BodyFinder(size_of(features.image))
        elif afresh:
            self._finder.restart()
        self._finder.update(features, steps, camera, stamp)

    def settle(self, number: int, given: Array | None) -> None:
        """Ends the frame of that extraction."""
        body = self._finder.mask if self._finder else None
        if body is not self._body:
            self._body = body
            self.mask = body if body is None or given is None else body & (given > 0)
        self._settled = (*self._settled[1 - _LAG :], (number, self.mask))
