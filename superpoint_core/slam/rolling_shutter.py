"""How far the camera rotates while a rolling shutter reads its rows."""

from superpoint_core.arrays import Array
from superpoint_core.slam.kernels import READOUT

_READOUT_SIGMA = 0.01  # seconds, before anything is known
_LONGEST_READOUT = 0.05
_MEMORY = 0.8  # of the evidence, a frame
_UNEXPLAINED = 0.03  # share of the last step's rotation; a jolt changes its speed
_UNEXPLAINED_OF_READOUT = 0.3


class RollingShutter:
    """The rotation during a readout is about the readout time times the angular velocity.

    That time is learnt by recursive least squares, and comes out as zero for a global shutter.
    """

    def __init__(self) -> None:
        self.readout_seconds, self._information = 0.0, 0.0

    def expect(self, rotation: Array, seconds: float) -> tuple[Array, float]:
        """The mean and variance of a frame's readout rotation, given that since the last frame."""
        share = min(self.readout_seconds / seconds, 1)
        doubt = _UNEXPLAINED**2 + (_UNEXPLAINED_OF_READOUT * share) ** 2
        doubt += min(1 / (self._information + _READOUT_SIGMA**-2) / seconds**2, 1)
        return share * rotation, doubt * float(rotation @ rotation) + 1e-12

    def learn(self, rotation: Array, seconds: float, state: Array) -> None:
        """From the `state` that was estimated with that expectation."""
        expected, variance = self.expect(rotation, seconds)
        velocity, left = rotation / seconds, state["covariance"][READOUT, READOUT] / variance
        information = max(velocity @ (velocity - left @ velocity) / variance, 0)
        self._information = _MEMORY * self._information + information
        gradient = velocity @ (state["readout_rotation"] - expected) / variance
        step = gradient / (self._information + _READOUT_SIGMA**-2)
        self.readout_seconds = min(max(self.readout_seconds + float(step), 0.0), _LONGEST_READOUT)
