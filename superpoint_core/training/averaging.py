"""The mean of networks that were trained on from one start, which is often better than each."""

from collections.abc import Mapping

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.models.weights import Weights, space_of

_LEAST_LIKENESS = 0.5  # unrelated kernels have a cosine of 0, and the shipped ones' of 0.9 or more


def mean_weights(members: Mapping[str, Weights]) -> Weights:
    """It keeps the descriptor space only if all are in it, and has the first one's planes."""
    (first_name, first), *others = members.items()
    for name, other in others:
        if _likeness(first, other) < _LEAST_LIKENESS:
            raise InputError(
                f"{first_name} and {name} were not trained on from one start, so their mean "
                "would be no working network; distil them instead"
            )
    every, count = members.values(), len(members)
    tensors = {key: np.mean([w.tensors[key] for w in every], axis=0) for key in first.tensors}
    ranges = {}
    if all(w.activation_ranges for w in every):
        ranges = {
            key: sum(w.activation_ranges[key] for w in every) / count
            for key in first.activation_ranges
        }
    spaces = {space_of(w.id) for w in every}
    space = spaces.pop() if len(spaces) == 1 else ""
    return Weights(first.architecture, tensors, ranges, first.projection, space)


def _likeness(ours: Weights, theirs: Weights) -> float:
    """The median cosine between their convolutions' kernels."""
    pairs = [(k, theirs.tensors[name]) for name, k in ours.tensors.items() if k.ndim == 4]
    return float(
        np.median([np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs])
    )
