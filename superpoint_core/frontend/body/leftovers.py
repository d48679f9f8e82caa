"""Matches the points that the tracker left over.

Where a body holds most of the points, its standing still passes for the whole image's motion, and
the tracker does not look far enough for a scene that moves fast.
"""

import numpy as np

from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import MatchSettings, nearest_neighbours
from superpoint_core.frontend.neighbours import local_motions
from superpoint_core.frontend.tracking import Flow
from superpoint_core.frontend.verification import MIN_MATCHES, SOME_SUPPORT

_MOST_LEFT = 400  # of the strongest points, which bounds the cost
_RULES = MatchSettings.parse({})


def with_leftovers(steps: Flow, previous: Features, current: Features, still: float) -> Flow:
    """Adds their steps, if most of the tracker's are shorter than `still` and many are missing."""
    count = len(steps.rows)
    missing = min(len(previous), len(current)) - count
    if missing < max(2 * MIN_MATCHES, count / 12) or not current.descriptors.size:
        return steps
    moving = np.count_nonzero(lengths(steps.shifts) > still)
    if moving > min(count, missing) / 2:
        return steps
    before = np.delete(np.arange(len(previous)), steps.previous_rows)[:_MOST_LEFT]
    after = np.delete(np.arange(len(current)), steps.rows)[:_MOST_LEFT]
    pairs = nearest_neighbours(previous.descriptors[before], current.descriptors[after], _RULES)
    before, after = before[pairs.first], after[pairs.second]
    if len(after) < MIN_MATCHES:
        return steps
    starts, ends = previous.keypoints[before], current.keypoints[after]
    is_sure = local_motions(starts, ends).support > SOME_SUPPORT
    more = before[is_sure], after[is_sure], (ends - starts)[is_sure]
    return Flow(*(np.concatenate(both) for both in zip(steps, more, strict=True)))
