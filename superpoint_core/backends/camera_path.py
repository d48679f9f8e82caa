"""A recording's path: of the camera's optical frame, from where it first had a pose."""

from time import monotonic

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.losses import Losses
from superpoint_core.backends.protocol import BackendError, MapSnapshot, MapUse
from superpoint_core.backends.registry import kind_of
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frame import Concern, Mode
from superpoint_core.frontend.features import Features

_SLOW_SECONDS = 1.0


def optical(pose: Array) -> Array:
    """A recording names no mount, so the body is the camera itself, with x forward and z up."""
    return BODY_FROM_OPTICAL.T @ pose @ BODY_FROM_OPTICAL


class CameraPath:
    def __init__(
        self,
        settings: BackendSettings,
        mode: Mode,
        binary: bool,
        rate: float,
        keeps: bool = False,
        stored: MapUse | None = None,
    ) -> None:
        """Only if it `keeps` every pose is `trajectory` whole."""
        self._runner = Runner(
            settings,
            mode,
            waits=True,
            binary=binary,
            rate=rate,
            keeps_every_pose=keeps,
            stored=stored,
        )
        self._is_mono, self._repeats = mode == "mono", kind_of(settings).repeats_lost_poses
        self._losses, self._failure = Losses(), ""
        # The last frame's. For a lost one it is None, or the one before if the back-end says so.
        self.pose: Array | None = np.eye(4) if self._repeats else None

    def add(self, stamp: int, features: Features) -> Estimate:
        start = monotonic()
        try:
            estimate = self._runner.track(stamp, features, BODY_FROM_OPTICAL)
        except BackendError:
            raise
        except InputError as error:  # the front-end has warned of a missing calibration itself
            refusal = (Concern("refused_features", str(error)),) if len(features.intrinsics) else ()
            last = self._runner.estimate
            estimate = Estimate(
                "lost", stamp, maps=last.maps, corrections=last.corrections, warnings=refusal
            )
        except KeyboardInterrupt:
            self.close()  # it is in the middle of a frame
            if (seconds := monotonic() - start) > _SLOW_SECONDS:
                self._failure = f"the back-end hung: it had given no answer for {seconds:.0f} s"
            raise
        self._losses.add(estimate)
        if estimate.pose or not self._repeats:
            pose = estimate.pose if estimate.in_map else None
            self.pose = optical(pose.map_from_body) if pose else None
        return estimate

    def notes(self) -> list[str]:
        return self._losses.notes(self._is_mono) + [self._failure] * bool(self._failure)

    def trajectory(self) -> list[tuple[int, Array]]:
        return [(stamp, optical(pose)) for stamp, pose in self._runner.trajectory()]

    def map_points(self) -> Array:
        return self._runner.map_points() @ BODY_FROM_OPTICAL[:3, :3]

    def map_snapshot(self) -> MapSnapshot | None:
        return self._runner.map_snapshot()

    def close(self) -> None:
        self._runner.close()
