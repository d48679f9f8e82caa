"""The views that a map keeps, found by where they are or by what they show."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.codebook import Codebook, shipped_codebook
from superpoint_core.frontend.place_index import PlaceIndex
from superpoint_core.geometry.poses import vector_of
from superpoint_core.slam.pose_graph import GrowingArray
from superpoint_core.slam.views import View

# One step between views is a turn by this angle, or a move by this share of the scene's depth.
_STEP_ANGLE, _STEP_SHARE = np.radians(20), 0.2
_STEP_METRES = 0.3, 5.0  # at least and at most
FARTHEST_STEPS = 3.0  # between two views that can be registered reliably
_SAMPLES = 40  # of a keyframe's points, which stand for it in a large map's cloud
_WHOLE_CLOUD_KEYFRAMES = 300
_FARTHEST_SHOWN = 20.0  # steps; farther points have poor depths
_RECORD = np.dtype(
    [("node", "i8"), ("step", "f8"), ("is_kept", "?"), ("samples", "f4", (_SAMPLES, 3))]
)


def step_of(depth: float) -> float:
    """In metres, for a scene of that depth."""
    return min(max(_STEP_SHARE * float(depth), _STEP_METRES[0]), _STEP_METRES[1])


def steps_of(motion: Array, step: float) -> float:
    """As `steps_between` its two ends."""
    vector = vector_of(motion).tolist()
    return hypot(hypot(*vector[:3]) / step, hypot(*vector[3:]) / _STEP_ANGLE)


def steps_between(pose: Array, others: Array, step: Array | float) -> Array:
    """How different the views from those poses are. Keyframes lie about one step apart."""
    metres = np.linalg.norm(others[..., :3, 3] - pose[:3, 3], axis=-1)
    trace = np.einsum("...ij,ij->...", others[..., :3, :3], pose[:3, :3])
    return np.hypot(metres / step, np.arccos(np.clip((trace - 1) / 2, -1, 1)) / _STEP_ANGLE)


@dataclass(frozen=True, eq=False)
class StoredKeyframes:
    nodes: Array
    views: list[View]
    depths: Array  # each view's median
    signatures: Array  # (WORDS, N)
    codebook: Codebook | None  # None only without any keyframe


class Keyframes:
    """Each belongs to a node of a pose graph, whose `nodes` say where it is."""

    def __init__(self, space: str, stored: StoredKeyframes | None = None) -> None:
        self.index = PlaceIndex(shipped_codebook(space))
        self.views: list[View] = list(stored.views) if stored else []
        self._depths: list[float] = stored.depths.tolist() if stored else []
        records = np.zeros(len(self.views), _RECORD)
        if stored and stored.codebook:
            descriptors = [view.points["descriptor"] for view in stored.views]
            self.index.restore(descriptors, stored.signatures, stored.codebook)
            records["node"], records["is_kept"] = stored.nodes, True
            records["step"] = list(map(step_of, self._depths))
            for record, view in zip(records, self.views, strict=True):
                record["samples"] = _samples(view, record["step"])
        self._records = GrowingArray(records)

    def start_in(self, space: str) -> None:
        """Names the descriptors' space, while there is no keyframe yet."""
        self.index = PlaceIndex(shipped_codebook(space))

    @property
    def nodes(self) -> Array:
        return self._records.rows["node"]

    @property
    def are_kept(self) -> Array:
        return self._records.rows["is_kept"]

    def add(self, node: int, view: View, described: tuple[Array, Array] | None) -> int:
        depth = view.median_depth()
        step = step_of(depth)
        self._records.append(np.array([(node, step, True, _samples(view, step))], _RECORD))
        self.views.append(view)
        self._depths.append(depth)
        return self.index.add(view.points["descriptor"], described)

    def retire(self, which: Array) -> None:
        """They are no longer sought or saved. Their nodes stay."""
        self.are_kept[which] = False

    def nearest(
        self,
        nodes: Array,
        pose: Array,
        allowed: Array,
        count: int = 1,
        reach: float = FARTHEST_STEPS,
    ) -> list[tuple[int, float]]:
        """The `allowed` keyframes within reach of a pose, the nearest first, with their steps."""
        step, poses = self._records.rows["step"], nodes["pose"]
        is_near = np.abs(poses[:, 0, 3][self.nodes] - pose[0, 3]) < reach * step
        rows = np.flatnonzero(allowed & self.are_kept & is_near)
        steps = steps_between(pose, poses[self.nodes[rows]], step[rows])
        order = np.argsort(steps, kind="stable")[:count]
        return [(int(rows[k]), float(steps[k])) for k in order if steps[k] < reach]

    def step(self, keyframe: int) -> float:
        return float(self._records.rows["step"][keyframe])

    def steps_from(self, keyframe: int, keyframe_from_camera: Array) -> float:
        return steps_of(keyframe_from_camera, self.step(keyframe))

    def describe(self, view: View) -> tuple[Array, Array] | None:
        """Its words and its signature. None as long as nothing could be similar to it."""
        return self.index.describe(view.points["descriptor"]) if self.index.codebook else None

    def similar(self, signature: Array, allowed: Array, count: int) -> list[int]:
        return self.index.shortlist(signature, allowed & self.are_kept, count)

    def points(self, poses: Array) -> Array:
        """(N, 3), given every node's pose."""
        kept = np.flatnonzero(self.are_kept)
        records, poses = self._records.rows[kept], poses[self.nodes[kept]].astype(np.float32)
        if len(kept) > _WHOLE_CLOUD_KEYFRAMES:
            moved = records["samples"] @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
            return moved[records["samples"][..., 2] > 0]
        clouds = (
            _shown(self.views[row], step) @ pose[:3, :3].T + pose[:3, 3]
            for row, step, pose in zip(kept, records["step"], poses, strict=True)
        )
        return np.concatenate([np.zeros((0, 3), np.float32), *clouds])

    def stored(self) -> StoredKeyframes:
        kept = np.flatnonzero(self.are_kept)
        return StoredKeyframes(
            self.nodes[kept],
            [self.views[row] for row in kept.tolist()],
            np.array(self._depths)[kept],
            self.index.signatures[:, kept],
            self.index.codebook,
        )


def _shown(view: View, step: float) -> Array:
    positions = view.positions()
    return positions[positions[:, 2] < _FARTHEST_SHOWN * step]


def _samples(view: View, step: float) -> Array:
    """Zero where the view has too few."""
    some = View(view.points[:: len(view) // _SAMPLES + 1], view.focal_length, view.disparity_unit)
    samples, shown = np.zeros((_SAMPLES, 3), np.float32), _shown(some, step)
    samples[: len(shown)] = shown
    return samples
