"""Place recognition: signatures shortlist the places, and matching proves them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.codebook import shipped_codebook
from superpoint_core.frontend.descriptors import binarise
from superpoint_core.frontend.feature_checks import checked_features
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.place_index import PlaceIndex
from superpoint_core.frontend.place_matching import SEARCHED_WORDS, PlaceMatcher, View
from superpoint_core.models.weights import BINARY_BITS, space_of

_SHORTLISTED, _VERIFIED = 24, 5
_NEAR_THE_BEST = 0.5  # share of the best place's seeds, and then of its matches, that another needs
_BYTES = BINARY_BITS // 8
_USED_FIELDS = "keypoints", "descriptors", "binary_descriptors", "image_size", "weights_id"


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    index: int
    matches: Matches  # `previous` is the place, as it was added


class Places:
    """Remembers images by their features, and recognises them later. Use it from one thread."""

    def __init__(self) -> None:
        self._views: list[View] = []
        self._index: PlaceIndex | None = None  # from the first place with keypoints on
        self._weights_id, self._kind = "", ""  # of that place

    def __len__(self) -> int:
        return len(self._views)

    def add(self, features: Features) -> int:
        """Returns the new place's index. They count from 0."""
        view, kind = self._view(features)
        if self._index is None and len(view.keypoints):
            self._weights_id, self._kind = features.weights_id, kind
            shipped = shipped_codebook(space_of(self._weights_id)) if kind == _BINARY else None
            self._index = PlaceIndex(shipped)
            for empty in self._views:
                self._index.add(empty.descriptors)
        self._views.append(view)
        if self._index is not None:
            self._index.add(view.descriptors)
        return len(self._views) - 1

    def query(self, features: Features, *, exclude: Iterable[int] = ()) -> list[PlaceMatch]:
        """The places that `features` show, the best first, but for the indices in `exclude`."""
        view, _ = self._view(features)
        if self._index is None or not len(view.keypoints):
            return []
        words, signature = self._index.describe(view.descriptors, SEARCHED_WORDS)
        view, allowed = replace(view, words=words), np.ones(len(self), bool)
        allowed[[index for index in exclude if 0 <= index < len(self)]] = False
        places = {
            index: replace(self._views[index], words=self._index.words[index])
            for index in self._index.shortlist(signature, allowed, _SHORTLISTED)
        }
        size = features.image_size if all(features.image_size) else np.ptp(view.keypoints, axis=0)
        matcher = PlaceMatcher(view, float(np.hypot(*size)))
        proposals = [
            (index, proposal)
            for index, place in places.items()
            if (proposal := matcher.propose(place))
        ]
        proposals.sort(key=lambda each: -each[1].seeds)
        found = [
            PlaceMatch(index, matches)
            for index, proposal in proposals[:_VERIFIED]
            if proposal.seeds >= _NEAR_THE_BEST * proposals[0][1].seeds
            and (matches := matcher.verify(places[index], proposal))
        ]
        found.sort(key=lambda each: (-len(each.matches), each.index))
        return [one for one in found if len(one.matches) >= _NEAR_THE_BEST * len(found[0].matches)]

    def _view(self, features: Features) -> tuple[View, str]:
        """A checked copy, still without words, and the kind of descriptors that it came from."""
        if not isinstance(features, Features):
            raise InputError(f"Features are needed, not {type(features).__name__}")
        used = {name: getattr(features, name) for name in _USED_FIELDS}
        if has_bits := bool(np.any(features.binary_descriptors)):
            used["descriptors"] = np.zeros((0, 0))  # they are not read
        features = checked_features(Features(scores=np.zeros(0), **used), binary=has_bits)
        if not len(features):
            return _EMPTY, ""
        if self._kind and space_of(features.weights_id) != space_of(self._weights_id):
            raise InputError(
                f"these places hold features of the weights {self._weights_id!r}, which cannot be "
                f"matched with those of {features.weights_id!r}"
            )
        if not np.isfinite(features.keypoints).all():
            raise InputError("`keypoints` holds NaN or infinite values")
        descriptors, kind = _binary_descriptors(features)
        if self._kind and kind != self._kind:
            raise InputError(f"these places hold {self._kind}, but the features have {kind}")
        return View(features.keypoints.copy(), descriptors, _EMPTY.words), kind


_BINARY = "binary descriptors"
_EMPTY = View(np.zeros((0, 2), np.float32), np.zeros((0, _BYTES), np.uint8), np.zeros((0, 1), "u1"))


def _binary_descriptors(features: Features) -> tuple[Array, str]:
    """The features' own; or, if those are empty or all zero, made from their floats."""
    bits, size = features.binary_descriptors, features.descriptors.shape[1]
    if not bits.any():
        return binarise(features.descriptors, _planes(size)), f"only descriptors of {size} floats"
    if bits.shape[1] != _BYTES:
        raise InputError(f"`binary_descriptors` has {bits.shape[1]} bytes a row, not {_BYTES}")
    return bits.copy(), _BINARY


@cache
def _planes(size: int) -> Array:
    planes = np.random.RandomState(0).standard_normal((size, BINARY_BITS))
    # Through the diagonal, or most would pass by descriptors that are all positive, as SIFT's are.
    return (planes - planes.mean(axis=0)).astype(np.float32)
