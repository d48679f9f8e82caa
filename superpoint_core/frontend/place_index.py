"""Shortlists places by their images' signatures."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.codebook import WORDS, Codebook, similarities

_MOST_FITTED_PLACES, _MOST_FITTED_DESCRIPTORS = 1024, 30_000


class PlaceIndex:
    """Without a codebook it fits its own to the places, again each time that they double."""

    def __init__(self, codebook: Codebook | None = None) -> None:
        self.codebook, self._is_fitted = codebook, codebook is None
        self.words: list[Array] = []  # (N, 1) uint8 for each place; empty for a restored one
        self._descriptors: list[Array] = []
        self._signatures = np.zeros((WORDS, 0), np.uint64)  # a column a place, and spare ones
        self._word_counts = np.zeros(0, int)
        self._described = 0  # places with descriptors

    def __len__(self) -> int:
        return len(self._descriptors)

    @property
    def signatures(self) -> Array:
        """(WORDS, places)"""
        return self._signatures[:, : len(self)]

    def add(self, descriptors: Array, described: tuple[Array, Array] | None = None) -> int:
        """`described` is what `describe` has just given for them, if it was asked."""
        index = len(self)
        self._append([descriptors])
        count = self._described
        is_due = count.bit_count() == 1 and count <= _MOST_FITTED_PLACES
        if len(descriptors) and self._is_fitted and (is_due or self.codebook is None):
            every = np.concatenate(self._descriptors)
            self.codebook = Codebook.fit(every[:: len(every) // _MOST_FITTED_DESCRIPTORS + 1])
            for each, own in enumerate(self._descriptors):
                self._enter(each, *self.describe(own))
        elif len(descriptors):
            self._enter(index, *(described or self.describe(descriptors)))
        return index

    def restore(self, descriptors: list[Array], signatures: Array, codebook: Codebook) -> None:
        """Fills an empty index with places whose signatures that codebook gave."""
        self.codebook = codebook
        self._append(descriptors)
        self.signatures[:] = signatures
        self._word_counts[: len(self)] = np.count_nonzero(signatures, axis=0)

    def describe(self, descriptors: Array, words: int = 1) -> tuple[Array, Array]:
        """So many nearest words for each descriptor, and the signature. It needs a codebook."""
        assert self.codebook
        descriptors = np.ascontiguousarray(descriptors)
        nearest = self.codebook.nearest_words(descriptors, words)
        return nearest, self.codebook.signature(descriptors, nearest[:, 0])

    def shortlist(self, signature: Array, allowed: Array, count: int) -> list[int]:
        """The most similar of the places for which `allowed` is true, the best first."""
        scores = similarities(signature, self.signatures, self._word_counts[: len(self)])
        scores[~allowed] = -1
        best = np.argsort(-scores, kind="stable")[:count]
        return [int(index) for index in best if scores[index] >= 0]

    def _append(self, places: list[Array]) -> None:
        self._descriptors += places
        self.words += [np.zeros((0, 1), np.uint8)] * len(places)
        self._described += sum(len(each) > 0 for each in places)
        if (missing := len(self) - len(self._word_counts)) > 0:
            spare = missing + len(self._word_counts) // 2 + 64
            self._signatures = np.pad(self._signatures, ((0, 0), (0, spare)))
            self._word_counts = np.pad(self._word_counts, (0, spare))

    def _enter(self, index: int, words: Array, signature: Array) -> None:
        self.words[index], self._signatures[:, index] = words[:, :1], signature
        self._word_counts[index] = np.count_nonzero(signature)
