"""A DBoW2 vocabulary: a tree of binary descriptors clustered by majority vote."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import atomic_path

_ITERATIONS = 10
_BLOCK = 2**16
FORMAT_VERSION = 1
_LARGEST_TREE = 2**24  # nodes of the full tree, for which DBoW2 reserves room
_BYTE_NAMES = np.array([str(byte) for byte in range(256)], object)


@dataclass(frozen=True)
class Vocabulary:
    branching: int
    levels: int
    # One entry a node, the root first, and every parent before its children.
    parents: Array
    centres: Array
    weights: Array  # inverse document frequency for words, 0 for inner nodes
    scoring: tuple[int, int] = (0, 0)  # DBoW2's numbers for the score and the weights: L1, TF-IDF

    @property
    def is_word(self) -> Array:
        return ~np.isin(np.arange(len(self.parents)), self.parents)

    def words(self, descriptors: Array) -> Array:
        """The node that each descriptor reaches. Ties go to the first child, as in DBoW2."""
        nodes = np.zeros(len(descriptors), np.intp)
        for _ in range(self.levels):
            first, end = (np.searchsorted(self.parents, nodes, side) for side in ("left", "right"))
            children = np.minimum(first[:, None] + np.arange(self.branching), end[:, None] - 1)
            distances = np.unpackbits(self.centres[children] ^ descriptors[:, None], axis=2).sum(2)
            nearest = children[np.arange(len(nodes)), distances.argmin(axis=1)]
            nodes = np.where(end > first, nearest, nodes)
        return nodes

    def bag_of_words(self, descriptors: Array) -> dict[int, float]:
        words, counts = np.unique(self.words(descriptors), return_counts=True)
        values = counts * self.weights[words]
        return dict(zip(words.tolist(), (values / max(values.sum(), 1e-12)).tolist(), strict=True))

    def as_text(self) -> str:
        """With no final newline: ORB-SLAM's loader would read one more node from it."""
        return self._text

    @cached_property
    def _text(self) -> str:
        lines = [" ".join(map(str, (self.branching, self.levels, *self.scoring)))]
        centres = _BYTE_NAMES[self.centres]
        columns = (
            each[1:].tolist() for each in (self.parents, self.is_word, centres, self.weights)
        )
        for parent, is_word, centre, weight in zip(*columns, strict=True):
            lines.append(f"{parent} {is_word:d} {' '.join(centre)} {weight:.6g}")
        return "\n".join(lines)

    def save(self, path: Path) -> None:
        """The compact form, a quarter of the text's size."""
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                version=FORMAT_VERSION,
                shape=(self.branching, self.levels),
                children=np.bincount(self.parents[1:]).astype(np.uint8),
                centres=self.centres,
                weights=self.weights.astype(np.float16),
            )


def check_shape(branching: int, levels: int, is_for_orbslam: bool = False) -> None:
    if not (2 <= branching <= 20 and 1 <= levels <= 10):
        raise InputError("DBoW2 reads 2 to 20 branches and 1 to 10 levels")
    if is_for_orbslam and branching**levels > _LARGEST_TREE:
        raise InputError(
            f"ORB-SLAM3 would reserve memory for {branching**levels:,} words, from {branching} "
            f"branches and {levels} levels; the limit is {_LARGEST_TREE:,}"
        )


def similarity(first: dict[int, float], second: dict[int, float]) -> float:
    """DBoW2's L1 score, from 0 to 1."""
    return sum(min(first[word], second[word]) for word in first.keys() & second.keys())


def train_vocabulary(images: list[Array], branching: int, levels: int, seed: int = 0) -> Vocabulary:
    """`images` holds each training image's (N, 32) descriptors."""
    check_shape(branching, levels)
    if len(images) < 2 or sum(map(len, images)) < branching:
        raise InputError("a vocabulary needs at least two images that have keypoints")
    descriptors, random = np.concatenate(images), np.random.default_rng(seed)
    owners = np.repeat(np.arange(len(images)), [len(image) for image in images])
    parents, centres, weights = [-1], [np.zeros(32, np.uint8)], [0.0]
    pending = deque([(0, 0, np.arange(len(descriptors)))])
    while pending:
        node, level, members = pending.popleft()
        groups: list[tuple[Array, Array]] = []
        if level < levels and len(members) > 1:
            groups = _cluster(descriptors[members], branching, random)
        if len(groups) < 2 and node:
            weights[node] = np.log(len(images) / len(np.unique(owners[members])))
            continue
        for centre, chosen in groups:
            pending.append((len(parents), level + 1, members[chosen]))
            parents.append(node)
            centres.append(centre)
            weights.append(0.0)
    return Vocabulary(branching, levels, np.array(parents), np.array(centres), np.array(weights))


def _cluster(
    descriptors: Array, count: int, random: np.random.Generator
) -> list[tuple[Array, Array]]:
    """k-majority from a k-means++ start: each centre with the indices of its members."""
    sample = descriptors[random.permutation(len(descriptors))[:_BLOCK]]
    signs = _signs(sample)
    centres, gaps = [signs[0]], np.full(len(signs), np.inf)
    while len(centres) < count:
        gaps = np.minimum(gaps, (signs.shape[1] - signs @ centres[-1]) ** 2)
        if not gaps.any():
            break
        cumulative = np.cumsum(gaps)
        centres.append(signs[np.searchsorted(cumulative, random.random() * cumulative[-1])])
    matrix = np.array(centres)
    for _ in range(_ITERATIONS if len(signs) > count else 0):
        membership = (signs @ matrix.T).argmax(axis=1) == np.arange(len(matrix))[:, None]
        matrix, before = np.where(membership @ signs > 0, np.float32(1), np.float32(-1)), matrix
        if (matrix == before).all():
            break
    blocks = (descriptors[start : start + _BLOCK] for start in range(0, len(descriptors), _BLOCK))
    nearest = np.concatenate([(_signs(block) @ matrix.T).argmax(axis=1) for block in blocks])
    packed = np.packbits(matrix > 0, axis=1)
    return [(packed[k], np.flatnonzero(nearest == k)) for k in np.unique(nearest)]


def _signs(descriptors: Array) -> Array:
    return np.unpackbits(descriptors, axis=1) * np.float32(2) - 1
