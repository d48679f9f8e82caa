"""Finding places again: by `Places`, and by a DBoW2 vocabulary trained alike for each method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import process_time
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.backends.vocabulary import Vocabulary, similarity, train_vocabulary
from superpoint_core.errors import InputError
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method, require_descriptors
from superpoint_core.evaluation.report import Report, Table
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.places import Places
from superpoint_core.grey import to_grey
from superpoint_core.sources.base import Source
from superpoint_core.sources.opening import readable_frames
from superpoint_core.sources.trajectories import Trajectory

_MIN_SECONDS, _MAX_METRES, _MAX_DEGREES = 5.0, 0.6, 30.0
_MAX_FRAMES = 3
_NEARBY = f"within {_MAX_METRES} m and {_MAX_DEGREES:g} degrees"


@dataclass(frozen=True)
class Task:
    mapped: Source
    asked: Source
    eligible: Array  # (asked frames, mapped frames): which may be answered
    right: Array  # the same: which show one place
    description: str

    @property
    def queries(self) -> Array:
        return np.flatnonzero(self.right.any(axis=1))


class VocabularyRecipe(NamedTuple):
    photos: Source
    branching: int
    levels: int


def revisits(source: Source, truth: Trajectory) -> Task:
    """Each frame is looked for among the same sequence's others."""
    seconds, poses = _seconds_and_poses(source, truth)
    eligible = (np.abs(seconds[:, None] - seconds) >= _MIN_SECONDS) & np.isfinite(poses[:, 0, 0])
    text = f"have a revisit: at least {_MIN_SECONDS:g} s apart, {_NEARBY}"
    return Task(source, source, eligible, eligible & _nearby(poses, poses), text)


def second_pass(mapped: Source, asked: Source, truths: list[Trajectory]) -> Task:
    """With both passes' poses in one world frame; or with none, if they keep in step."""
    if truths:
        first, second = (
            _seconds_and_poses(*each)[1] for each in zip((mapped, asked), truths, strict=True)
        )
        right, text = _nearby(second, first), _NEARBY
        eligible = np.broadcast_to(np.isfinite(first[:, 0, 0]), right.shape)
    else:
        columns, rows = (sum(1 for _ in readable_frames(each)) for each in (mapped, asked))
        if rows != columns:
            raise InputError(
                "without ground truth, equal frame numbers must show one place, but the passes "
                f"have {columns} and {rows} frames"
            )
        right = np.abs(np.arange(rows)[:, None] - np.arange(columns)) <= _MAX_FRAMES
        eligible, text = np.ones_like(right), f"within {_MAX_FRAMES} frames"
    return Task(mapped, asked, eligible, right, f"of the second pass are on the first: {text}")


def evaluate_retrieval(
    task: Task, methods: list[Method], recipe: VocabularyRecipe | None, unrelated: Source | None
) -> Report:
    require_descriptors(methods)
    if not len(task.queries):
        raise InputError("the ground truth shows no place that is visited twice")
    protocol = [f"{len(task.queries)} frames {task.description}. An empty answer is a miss."]
    if recipe:
        protocol.append(f"Vocabulary: {recipe.branching} branches, {recipe.levels} levels.")
    by_places, by_vocabulary = {}, {}
    for method in methods:
        mapped = list(_described(task.mapped, method))
        asked = mapped if task.asked is task.mapped else list(_described(task.asked, method))
        others = _described(unrelated, method) if unrelated else iter(())
        by_places[method.name] = _by_places(task, mapped, asked, others)
        if recipe and any(each.binary_descriptors.any() for each in mapped):
            photos = [each.binary_descriptors for each in _described(recipe.photos, method)]
            vocabulary = train_vocabulary(photos, recipe.branching, recipe.levels)
            by_vocabulary[method.name] = _by_vocabulary(task, mapped, asked, vocabulary)
        elif recipe:
            protocol.append(f"{method.name} has no binary descriptors, and so no vocabulary.")
    tables = [
        Table(title, ["method", *columns], [[name, *row.values()] for name, row in rows.items()])
        for title, columns, rows in (
            ("Places", ["recall@1", "answered", "unrelated answered", "query, ms"], by_places),
            ("Vocabulary", ["recall@1", "mAP"], by_vocabulary),
        )
        if rows
    ]
    data = {"results": by_vocabulary, "places": by_places}
    return Report("Place recognition", protocol, data, tables)


def _by_places(
    task: Task, mapped: list[Features], asked: list[Features], unrelated: Iterator[Features]
) -> dict[str, float | None]:
    places = Places()
    for features in mapped:
        places.add(features)
    right, answered, start = [], [], process_time()
    for query in task.queries:
        found = places.query(asked[query], exclude=np.flatnonzero(~task.eligible[query]))
        answered.append(bool(found))
        right.append(bool(found) and task.right[query, found[0].index])
    seconds = (process_time() - start) / len(right)
    mistaken = [bool(places.query(features)) for features in unrelated]
    return {
        "recall_at_1": metrics.mean(right),
        "answered": metrics.mean(answered),
        "unrelated_answered": metrics.mean(mistaken) if mistaken else None,
        "query_ms": 1000 * seconds,
    }


def _by_vocabulary(
    task: Task, mapped: list[Features], asked: list[Features], vocabulary: Vocabulary
) -> dict[str, float | None]:
    bags = [vocabulary.bag_of_words(features.binary_descriptors) for features in mapped]
    first, precisions = [], []
    for query in task.queries:
        bag, others = (
            vocabulary.bag_of_words(asked[query].binary_descriptors),
            np.flatnonzero(task.eligible[query]),
        )
        scores = np.array([similarity(bag, bags[other]) for other in others])
        correct = task.right[query, others]
        first.append(correct[scores.argmax()])
        precisions.append(metrics.average_precision(scores, correct, int(correct.sum())))
    return {"recall_at_1": metrics.mean(first), "map": metrics.mean(precisions)}


def _described(source: Source, method: Method) -> Iterator[Features]:
    """Without what retrieval does not read, so that a long sequence fits in memory."""
    for frame in tqdm(readable_frames(source), method.name, source.count, disable=None):
        features = replace(method.extract(to_grey(frame.image)), image=np.zeros((0, 0), np.uint8))
        if features.binary_descriptors.size:
            features = replace(features, descriptors=np.zeros((len(features), 0), np.float32))
        yield features


def _seconds_and_poses(source: Source, truth: Trajectory) -> tuple[Array, Array]:
    """Of each frame, with NaN for a pose that is not known."""
    stamps = [frame.stamp for frame in readable_frames(source)]
    poses = [np.full((4, 4), np.nan) if (at := truth.at(stamp)) is None else at for stamp in stamps]
    return np.array(stamps) / NANOSECONDS, np.array(poses).reshape(-1, 4, 4)


def _nearby(asked: Array, mapped: Array) -> Array:
    near = np.linalg.norm(asked[:, None, :3, 3] - mapped[:, :3, 3], axis=2) <= _MAX_METRES
    return near & (asked[:, :3, 2] @ mapped[:, :3, 2].T >= np.cos(np.radians(_MAX_DEGREES)))
