"""Finding revisited places with a DBoW2 vocabulary trained the same way for each method."""

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.backends.vocabulary import similarity, train_vocabulary
from superpoint_core.errors import InputError
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import Method
from superpoint_core.evaluation.report import Report, Table
from superpoint_core.frame import NANOSECONDS
from superpoint_core.grey import to_grey
from superpoint_core.sources.base import Source
from superpoint_core.sources.opening import readable_frames
from superpoint_core.sources.trajectories import Trajectory

_MIN_SECONDS, _MAX_METRES, _MAX_DEGREES = 5.0, 0.6, 30.0


def evaluate_retrieval(
    source: Source,
    truth: Trajectory,
    training: Source,
    methods: list[Method],
    branching: int,
    levels: int,
) -> Report:
    stamps = [frame.stamp for frame in readable_frames(source)]
    known = [index for index, stamp in enumerate(stamps) if truth.at(stamp) is not None]
    poses = np.array([truth.at(stamps[index]) for index in known]).reshape(-1, 4, 4)
    seconds = np.array(stamps)[known] / NANOSECONDS
    eligible = np.abs(seconds[:, None] - seconds) >= _MIN_SECONDS
    near = np.linalg.norm(poses[:, None, :3, 3] - poses[:, :3, 3], axis=2) <= _MAX_METRES
    aligned = poses[:, :3, 2] @ poses[:, :3, 2].T >= np.cos(np.radians(_MAX_DEGREES))
    revisits = eligible & near & aligned
    queries = np.flatnonzero(revisits.any(axis=1))
    if not len(queries):
        raise InputError("the ground truth shows no place that is visited twice")
    results = {}
    for method in methods:
        vocabulary = train_vocabulary(binary_descriptors(training, method), branching, levels)
        described = binary_descriptors(source, method)
        bags = [vocabulary.bag_of_words(described[index]) for index in known]
        first, precisions = [], []
        for query in queries:
            others = np.flatnonzero(eligible[query])
            scores = np.array([similarity(bags[query], bags[other]) for other in others])
            correct = revisits[query, others]
            first.append(correct[scores.argmax()])
            precisions.append(metrics.average_precision(scores, correct, int(correct.sum())))
        results[method.name] = {"recall_at_1": metrics.mean(first), "map": metrics.mean(precisions)}
    protocol = [
        f"{len(queries)} frames have a revisit: at least {_MIN_SECONDS:g} s apart, within "
        f"{_MAX_METRES} m and {_MAX_DEGREES:g} degrees. Vocabulary: {branching} branches, "
        f"{levels} levels."
    ]
    rows = [[name, *result.values()] for name, result in results.items()]
    table = Table("Retrieval", ["method", "recall@1", "mAP"], rows)
    return Report("Place recognition", protocol, {"results": results}, [table])


def binary_descriptors(source: Source, method: Method) -> list[Array]:
    described = []
    for frame in tqdm(readable_frames(source), method.name, source.count, disable=None):
        described.append(method.extract(to_grey(frame.image)).binary_descriptors)
        if not described[-1].shape[1]:
            raise InputError(f"{method.name} has no binary descriptors")
    return described
