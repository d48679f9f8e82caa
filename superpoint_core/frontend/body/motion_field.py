"""The image motion of a rigid scene, which is linear in the camera's twist (Longuet-Higgins and
Prazdny): flow = rotational(x, y) @ rotation + inverse depth * translational(x, y) @ translation.
"""

from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths

_REWEIGHTINGS = 4
_NOISE = 0.1  # px
_RIDGE = 1e-6 * np.eye(6)


class MotionField(NamedTuple):
    flow: Array  # (N, 2), px
    jacobians: Array  # (N, 2, 6): of the flow by the translation, then by the rotation

    @classmethod
    def of(cls, rays: Array, flow: Array, inverse_depths: Array, focal: float) -> "MotionField":
        """`rays` are x/z and y/z half-way along the flow, where the model holds to second order."""
        (x, y), jacobians = rays.T, np.zeros((len(rays), 2, 6))
        across, down = jacobians[:, 0].T, jacobians[:, 1].T
        across[0] = down[1] = -inverse_depths
        across[2], down[2] = x * inverse_depths, y * inverse_depths
        across[3], across[4], across[5] = x * y, -1 - x * x, y
        down[3], down[4], down[5] = 1 + y * y, -across[3], -x
        return cls(flow, focal * jacobians)

    def only(self, rows: Array) -> "MotionField":
        return MotionField(self.flow[rows], self.jacobians[rows])

    def joined(self, other: "MotionField") -> "MotionField":
        return MotionField(*(np.concatenate(both) for both in zip(self, other, strict=True)))

    def predicted(self, twist: Array) -> Array:
        return (self.jacobians.reshape(-1, 6) @ twist).reshape(-1, 2)

    def translational(self, twist: Array) -> Array:
        return self.predicted(twist * (1, 1, 1, 0, 0, 0))

    def rotational(self, twist: Array) -> Array:
        return self.predicted(twist * (0, 0, 0, 1, 1, 1))

    def errors(self, twist: Array) -> Array:
        return lengths(self.predicted(twist) - self.flow)

    def spread(self) -> float:
        """How far the flow typically is from one shift of the whole image."""
        return middle(lengths(self.flow - [middle(each) for each in self.flow.T]))

    def twist(self, weights: Array | float = 1.0) -> Array:
        """By least squares. The ridge settles a translation that far points leave open."""
        rows = self.jacobians.reshape(-1, 6)
        weighted = rows.T * (weights if isinstance(weights, float) else weights.repeat(2))
        return np.linalg.solve(weighted @ rows + _RIDGE, weighted @ self.flow.ravel())

    def robust_twist(self) -> Array:
        """By iteratively reweighted least squares, with Geman and McClure's weights."""
        twist = self.twist()
        for _ in range(_REWEIGHTINGS):
            errors = self.errors(twist)
            twist = self.twist((1 + (errors / (2 * middle(errors) + _NOISE)) ** 2) ** -2)
        return twist


def middle(values: Array, share: float = 0.5) -> float:
    """A quantile, at a tenth of the cost of NumPy's."""
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
