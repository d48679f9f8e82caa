"""Place recognition: signatures shortlist the places, and matching proves them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.codebook import WORDS, Codebook, shipped_codebook, similarities
from superpoint_core.frontend.descriptors import binarise, normalised
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.place_matching import SEARCHED_WORDS, PlaceMatcher, View
from superpoint_core.models.weights import BINARY_BITS, space_of

_SHORTLISTED, _VERIFIED = 24, 5
_NEAR_THE_BEST = 0.5  # share of the best place's seeds, and then of its matches, that another needs
_MOST_FITTED_PLACES, _MOST_FITTED_DESCRIPTORS = 1024, 30_000
_BYTES = BINARY_BITS // 8


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    index: int
    matches: Matches  # `previous` is the place, as it was added


class Places:
    """Remembers images by their features, and recognises them later. Use it from one thread."""

    def __init__(self) -> None:
        self._views: list[View] = []
        self._signatures = np.zeros((WORDS, 0), np.uint64)  # a column a place, and spare ones
        self._word_counts: list[int] = []
        self._codebook: Codebook | None = None
        self._weights_id, self._kind = "", ""  # of the first place with keypoints
        self._described = 0  # places with keypoints

    def __len__(self) -> int:
        return len(self._views)

    def add(self, features: Features) -> int:
        """Returns the new place's index. They count from 0."""
        view, kind = self._view(features)
        index = len(self._views)
        if index == self._signatures.shape[1]:
            self._signatures = np.pad(self._signatures, ((0, 0), (0, index // 2 + 64)))
        self._views.append(view)
        self._word_counts.append(0)
        if len(view.keypoints):
            if not self._described:
                self._weights_id, self._kind = features.weights_id, kind
            self._described += 1
            self._describe_from(index)
        return index

    def query(self, features: Features, *, exclude: Iterable[int] = ()) -> list[PlaceMatch]:
        """The places that `features` show, the best first, but for the indices in `exclude`."""
        view, _ = self._view(features)
        if self._codebook is None or not len(view.keypoints):
            return []
        view = replace(view, words=self._codebook.nearest_words(view.descriptors, SEARCHED_WORDS))
        signature = self._codebook.signature(view.descriptors, view.words[:, 0])
        size = features.image_size if all(features.image_size) else np.ptp(view.keypoints, axis=0)
        matcher = PlaceMatcher(view, float(np.hypot(*size)))
        proposals = [
            (index, proposal)
            for index in self._shortlist(signature, exclude)
            if (proposal := matcher.propose(self._views[index]))
        ]
        proposals.sort(key=lambda each: -each[1].seeds)
        found = [
            PlaceMatch(index, matches)
            for index, proposal in proposals[:_VERIFIED]
            if proposal.seeds >= _NEAR_THE_BEST * proposals[0][1].seeds
            and (matches := matcher.verify(self._views[index], proposal))
        ]
        found.sort(key=lambda each: (-len(each.matches), each.index))
        return [one for one in found if len(one.matches) >= _NEAR_THE_BEST * len(found[0].matches)]

    def _shortlist(self, signature: Array, exclude: Iterable[int]) -> list[int]:
        count = len(self)
        scores = similarities(signature, self._signatures[:, :count], np.array(self._word_counts))
        scores[[index for index in exclude if 0 <= index < count]] = -1
        best = np.argsort(-scores, kind="stable")[:_SHORTLISTED]
        return [int(index) for index in best if scores[index] >= 0]

    def _describe_from(self, first: int) -> None:
        """Gives the new place its words and signature; every place, if the codebook is new."""
        count = self._described
        shipped = self._kind == _BINARY and shipped_codebook(space_of(self._weights_id))
        if shipped:
            self._codebook = shipped
        elif self._codebook is None or (count.bit_count() == 1 and count <= _MOST_FITTED_PLACES):
            every = np.concatenate([view.descriptors for view in self._views])
            self._codebook = Codebook.fit(every[:: len(every) // _MOST_FITTED_DESCRIPTORS + 1])
            first = 0
        for index, view in enumerate(self._views[first:], first):
            words = self._codebook.nearest_words(view.descriptors)
            signature = self._codebook.signature(view.descriptors, words[:, 0])
            self._views[index] = replace(view, words=words)
            self._signatures[:, index] = signature
            self._word_counts[index] = int(np.count_nonzero(signature))

    def _view(self, features: Features) -> tuple[View, str]:
        """A checked copy, still without words, and the kind of descriptors that it came from."""
        if not len(features):
            return _EMPTY, ""
        if self._described and space_of(features.weights_id) != space_of(self._weights_id):
            raise InputError(
                f"these places hold features of the weights {self._weights_id!r}, which cannot be "
                f"matched with those of {features.weights_id!r}"
            )
        keypoints = np.array(features.keypoints, np.float32, order="C")
        if keypoints.shape != (len(features), 2) or not np.isfinite(keypoints).all():
            raise InputError("Features.keypoints must be finite, and of the shape (N, 2)")
        descriptors, kind = _binary_descriptors(features)
        if self._described and kind != self._kind:
            raise InputError(f"these places hold {self._kind}, but the features have {kind}")
        return View(keypoints, descriptors, _EMPTY.words), kind


_BINARY = "binary descriptors"
_EMPTY = View(np.zeros((0, 2), np.float32), np.zeros((0, _BYTES), np.uint8), np.zeros((0, 1), "u1"))


def _binary_descriptors(features: Features) -> tuple[Array, str]:
    """The features' own; or, if those are empty or all zero, made from their floats."""
    count, bits = len(features), np.array(features.binary_descriptors, order="C")
    if bits.any():
        if bits.shape != (count, _BYTES) or bits.dtype != np.uint8:
            raise InputError(
                f"Features.binary_descriptors is {bits.dtype} of the shape {bits.shape}, "
                f"where uint8 of {(count, _BYTES)} is needed"
            )
        return bits, _BINARY
    floats = np.asarray(features.descriptors, np.float32)
    if floats.ndim != 2 or len(floats) != count or not floats.size or not np.isfinite(floats).all():
        raise InputError(
            "Features.binary_descriptors is empty, and Features.descriptors does not hold "
            f"a finite row for each of the {count} keypoints"
        )
    size = floats.shape[1]
    return binarise(normalised(floats), _planes(size)), f"only descriptors of {size} floats"


@cache
def _planes(size: int) -> Array:
    planes = np.random.RandomState(0).standard_normal((size, BINARY_BITS))
    # Through the diagonal, or most would pass by descriptors that are all positive, as SIFT's are.
    return (planes - planes.mean(axis=0)).astype(np.float32)
