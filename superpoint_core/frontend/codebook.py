"""An image's global descriptor: a binary aggregated selective match kernel (ASMK*, Tolias 2013).

Each 32-byte descriptor belongs to its nearest word. The residuals within a word are summed, and
the sum's sides of 64 planes are that word's part of the image's signature.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import atomic_path
from superpoint_core.frontend.descriptors import binarise, normalised
from superpoint_core.models.weights import BINARY_BITS, binary_space
from superpoint_core.native.calling import call

WORDS = 256  # so that a point's word fits a byte
FOLDER = Path(__file__).with_name("codebooks")
_FORMAT_VERSION = 1
_PLANES = 64
_ITERATIONS = 6
_PARTS_AT_ONCE = 2**15  # so many stay in the cache
# By the Hamming distance between two images' parts: near ones count far more than chance ones.
_FARTHEST = 24
_SELECTIVITY = (1 - np.arange(_FARTHEST + 1, dtype=np.float32) / (_PLANES / 2)) ** 3


@dataclass(frozen=True, eq=False)
class Codebook:
    words: Array  # (WORDS, 32) uint8
    means: Array  # (WORDS, 256) float32: how often each bit is set among a word's descriptors
    planes: Array  # (256, 64) float32, spanning the directions in which descriptors vary most

    def nearest_words(self, descriptors: Array, count: int = 1) -> Array:
        """(N, count) uint8, the nearest first."""
        return _nearest(descriptors, self.words, count)

    def signature(self, descriptors: Array, words: Array) -> Array:
        """(WORDS,) uint64, with zero for a word that the image lacks."""
        used, counts, sums = _bit_sums(descriptors, words)
        residuals = normalised(sums - counts[:, None] * self.means[used])
        planes = np.tile(self.planes, BINARY_BITS // _PLANES)  # the kernel takes no fewer
        signature = np.zeros(WORDS, np.uint64)
        signature[used] = binarise(residuals, planes).view(np.uint64)[:, 0]
        return signature

    def save(self, path: Path) -> None:
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                version=_FORMAT_VERSION,
                words=self.words,
                means=self.means.astype(np.float16),
                planes=self.planes.astype(np.float16),
            )

    @classmethod
    def load(cls, path: Path) -> "Codebook":
        with np.load(path) as stored:
            if stored["version"] > _FORMAT_VERSION:
                raise InputError(f"{path} is from a later release; upgrade superpoint_ros")
            return cls(
                stored["words"], *(stored[k].astype(np.float32) for k in ("means", "planes"))
            )

    @classmethod
    def fit(cls, descriptors: Array) -> "Codebook":
        """By k-majority and PCA, to at least one descriptor."""
        random = np.random.RandomState(0)  # its stream is frozen
        words = descriptors[np.resize(random.permutation(len(descriptors)), WORDS)]
        # Means shrink towards a half, so that a word with one descriptor leaves it a residual.
        means = np.full((WORDS, BINARY_BITS), 0.5, np.float32)
        for _ in range(_ITERATIONS):
            used, counts, sums = _bit_sums(descriptors, _nearest(descriptors, words, 1)[:, 0])
            means[used] = (sums + 0.5) / (counts[:, None] + 1)
            words[used] = np.packbits(means[used] > 0.5, axis=1)
        bits = np.unpackbits(descriptors, axis=1).astype(np.float32)
        bits -= bits.mean(axis=0)
        directions = np.linalg.eigh((bits.T @ bits).astype(np.float64))[1][:, -_PLANES:]
        # A random rotation shares the variance evenly among the planes.
        rotation = np.linalg.qr(random.standard_normal((_PLANES, _PLANES)))[0]
        return cls(words, means, (directions @ rotation).astype(np.float32))


@cache
def shipped_codebook(space: str) -> Codebook | None:
    name = binary_space(space)
    return next((Codebook.load(path) for path in FOLDER.glob("*.npz") if path.stem == name), None)


def similarities(signature: Array, signatures: Array, word_counts: Array) -> Array:
    """Of one image to each column of the (WORDS, N) `signatures`, with so many words each."""
    sums = np.zeros(signatures.shape[1], np.float32)
    used = np.flatnonzero(signature)
    each = _PARTS_AT_ONCE // (len(sums) + 1) + 1
    for first in range(0, len(used), each):
        words = used[first : first + each]
        parts = signatures[words]
        distances = _set_bits(parts ^ signature[words, None]).ravel()
        near = np.flatnonzero(distances <= _FARTHEST)
        near = near[parts.ravel()[near] != 0]
        sums += np.bincount(near % len(sums), _SELECTIVITY[distances[near]], len(sums))
    return sums / np.sqrt(np.maximum(word_counts, 1))


def _set_bits(values: Array) -> Array:
    """Of each uint64."""
    if hasattr(np, "bitwise_count"):  # from NumPy 2
        return np.bitwise_count(values)
    ones, pairs, nibbles, bytes_ = (np.uint64(0x0101010101010101 * k) for k in (85, 51, 15, 1))
    values = values - (values >> 1 & ones)
    values = (values & pairs) + (values >> 2 & pairs)
    return (((values + (values >> 4)) & nibbles) * bytes_ >> 56).astype(np.uint8)


def _nearest(descriptors: Array, words: Array, count: int) -> Array:
    nearest = np.empty((len(descriptors), count), np.uint8)
    call("nearest_words", descriptors, words, nearest)
    return nearest


def _bit_sums(descriptors: Array, words: Array) -> tuple[Array, Array, Array]:
    """The words in use, the number of descriptors in each, and how many of those set each bit."""
    order = np.argsort(words, kind="stable")
    used, starts, counts = np.unique(words[order], return_index=True, return_counts=True)
    sums = np.add.reduceat(np.unpackbits(descriptors[order], axis=1), starts, dtype=np.int32)
    return used, counts.astype(np.float32), sums.astype(np.float32)
