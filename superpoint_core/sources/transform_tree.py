"""A recording's tf tree: links that are fixed, and links that move."""

from bisect import bisect_left
from dataclasses import dataclass, field

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, rigid, rotation_angle

# REP 103's optical frame, in a frame with x forward and z up.
BODY_FROM_OPTICAL = rigid(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
_UNMOVED = 1e-4  # in metres, and in the entries of a rotation matrix
_SAME_AXES = np.radians(2)


def interpolated(start: Array, end: Array, share: float) -> Array:
    turn = cv2.Rodrigues(start[:3, :3].T @ end[:3, :3])[0]
    position = (1 - share) * start[:3, 3] + share * end[:3, 3]
    return rigid(start[:3, :3] @ cv2.Rodrigues(share * turn)[0], position)


@dataclass
class Link:
    parent: str
    stamps: list[int] = field(default_factory=list)  # rising
    poses: list[Array] = field(default_factory=list)  # of the child, in the parent
    moves: bool = False

    def at(self, stamp: int) -> Array:
        after = bisect_left(self.stamps, stamp)
        if not self.moves or after in (0, len(self.stamps)):
            return self.poses[min(after, len(self.poses) - 1)]
        start, end = self.stamps[after - 1 : after + 1]
        return interpolated(
            self.poses[after - 1], self.poses[after], (stamp - start) / (end - start)
        )


Chain = list[tuple[Link, bool]]  # each link, and whether the way leads from parent to child


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        # A simulator's truth and the wheels often both claim the base, under different parents.
        self._claims: dict[tuple[str, str], Link] = {}

    @property
    def frames(self) -> list[str]:
        return sorted({*self._links, *(parent for parent, _ in self._claims)})

    def add(self, parent: str, child: str, pose: Array, stamp: int | None = None) -> None:
        """Without a stamp it is static, and replaces what was known of the child."""
        parent, child = parent.lstrip("/"), child.lstrip("/")
        if not np.isfinite(pose).all():
            return
        if stamp is None:
            self._links[child] = self._claims[parent, child] = Link(parent)
        link = self._claims.setdefault((parent, child), Link(parent))
        self._links.setdefault(child, link)
        if not link.stamps or (stamp or 0) > link.stamps[-1]:
            link.stamps.append(stamp or 0)
            link.poses.append(pose)
            link.moves |= bool(np.abs(pose - link.poses[0]).max() > _UNMOVED)

    def fixed(self, target: str, source: str) -> Array | None:
        """Target from source; None if they are not linked, or move against each other."""
        chain = self._chain(target, source)
        return None if chain is None or any(link.moves for link, _ in chain) else _along(chain, 0)

    def path(self, parent: str, child: str) -> tuple[list[int], list[Array]] | None:
        """The child's poses in the parent, at the stamps of the busiest link between them."""
        tree, parent = TransformTree(), parent.lstrip("/")
        tree._links = self._links | {
            c: link for (p, c), link in self._claims.items() if p == parent
        }
        if not (chain := tree._chain(parent, child)):
            return None
        moving = [link.stamps for link, _ in chain if link.moves]
        first, last = (
            max((s[0] for s in moving), default=0),
            min((s[-1] for s in moving), default=2**63),
        )
        busiest = max(moving or [link.stamps for link, _ in chain], key=len)
        stamps = [stamp for stamp in busiest if first <= stamp <= last]
        return stamps, [_along(chain, stamp) for stamp in stamps]

    def optical_frame(self, frame: str) -> str:
        """Simulators often stamp images with the camera's body frame, whose child is optical."""
        frame = frame.lstrip("/")
        children = [
            child
            for child, link in self._links.items()
            if link.parent == frame
            and "optical" in child.lower()
            and rotation_angle((inverse(BODY_FROM_OPTICAL) @ link.poses[0])[:3, :3]) < _SAME_AXES
        ]
        return children[0] if len(children) == 1 and "optical" not in frame.lower() else frame

    def _chain(self, target: str, source: str) -> Chain | None:
        up, down = self._ancestry(target.lstrip("/")), self._ancestry(source.lstrip("/"))
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            return None
        chain = [(self._links[frame], False) for frame in up[: up.index(common)]]
        return chain + [(self._links[f], True) for f in reversed(down[: down.index(common)])]

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames


def _along(chain: Chain, stamp: int) -> Array:
    pose = np.eye(4)
    for link, downwards in chain:
        pose = pose @ (link.at(stamp) if downwards else inverse(link.at(stamp)))
    return pose
