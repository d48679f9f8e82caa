"""From a back-end's camera poses to a robot's, in the frames of REP 103 and REP 105."""

from dataclasses import dataclass, replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends import uncertainty
from superpoint_core.backends.estimate import BodyPose
from superpoint_core.backends.planar import IN_PLANE, flattened, flattened_covariance
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import inverse, pose_from_vector, rigid, vector_of
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion

# An optical frame has z forward and y down; a body has x forward and z up.
BODY_FROM_OPTICAL = rigid(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
_KEPT_WORLDS = 1000
_CERTAIN = np.zeros((6, 6))


@dataclass(frozen=True, eq=False)
class _Placed:
    """A pose, with its covariance in the form that `uncertainty` adds up."""

    pose: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class _Sighting:
    """The last frame for which the camera gave a pose. The next `Motion` starts there."""

    stamp: int
    body_from_camera: Array
    in_odom: _Placed
    in_map: _Placed | None  # None once a pose was set that is of a later moment


class RobotFrames:
    """`odom` adds up the steps, or is the wheels'. `map` is tied to each of the back-end's maps.

    Both start at the body's first pose, or at the wheels' origin.
    """

    def __init__(self, planar: bool) -> None:
        self._planar = planar
        self._in_map = self._in_odom = _Placed(np.eye(4), _CERTAIN)
        self._own_error = _CERTAIN  # of the last frame alone, along the body's axes
        self._sighting: _Sighting | None = None
        self._worlds: dict[int, _Placed] = {}  # map_from_world, with the body's covariance there
        self._world = self._maps = 0
        self._is_placed = self._sees = False
        self.has_wheels = False
        self.map_from_world = np.eye(4)

    def step_of(self, motion: Motion | None, body_from_camera: Array) -> Motion | None:
        """The body's motion, from the camera's on a mount that may have moved."""
        if motion is None or self._sighting is None:
            return None
        before = self._sighting.body_from_camera
        return Motion(
            before @ motion.previous_from_camera @ inverse(body_from_camera),
            uncertainty.transformed(motion.covariance, body_from_camera),
            uncertainty.transformed(motion.drift, body_from_camera),
        )

    def follow_wheels(self, wheels: Array) -> None:
        """Carries the pose on by their motion since the last frame that had a pose."""
        wheels = flattened(wheels) if self._planar else wheels
        if self.has_wheels:
            step = inverse(self._in_odom.pose) @ wheels
            error = uncertainty.of_wheels(step)
            self._in_map = self._moved(self._in_map, step, error)
            self._in_odom = self._moved(self._in_odom, step, error)
        elif not self._is_placed:
            self._in_map = _Placed(wheels, _CERTAIN)
        elif self._sighting:  # their `odom` replaces ours, and how far they have come is unknown
            self._in_map = self._moved(self._in_map, np.eye(4), uncertainty.of_unseen_motion(0))
            self._sighting = replace(self._sighting, in_odom=_Placed(wheels, _CERTAIN))
        self._in_odom = replace(self._in_odom, pose=wheels)
        self._is_placed = self.has_wheels = True

    def follow_camera(
        self, stamp: int, camera: CameraEstimate, body_from_camera: Array, on_wheels: bool
    ) -> None:
        """`on_wheels` says that `follow_wheels` has already come to this frame."""
        last, self._sees = self._sighting, camera.world_from_camera is not None
        if camera.world_from_camera is None:
            return
        step, expected = self.step_of(camera.motion, body_from_camera), self._in_map
        if last and step:
            motion = step.previous_from_camera, step.drift
            if not on_wheels:
                self._in_odom = self._moved(last.in_odom, *motion)
            if last.in_map:
                expected = self._moved(last.in_map, *motion)
        if last and not on_wheels and not (step and last.in_map):
            unseen = np.eye(4), uncertainty.of_unseen_motion((stamp - last.stamp) / NANOSECONDS)
            expected = self._moved(expected, *unseen)
            self._in_odom = self._in_odom if step else self._moved(self._in_odom, *unseen)
        self._own_error = _positive(step.covariance - step.drift) if step else _CERTAIN
        world_from_body = camera.world_from_camera @ inverse(body_from_camera)
        self._in_map = self._in_world(camera, world_from_body, expected, step is not None)
        if camera.covariance is not None:
            map_from_camera = self._in_map.pose @ body_from_camera
            measured = uncertainty.transformed(camera.covariance, map_from_camera)
            self._in_map = _Placed(self._in_map.pose, measured)
        self._tie(camera.world, self._in_map.pose @ inverse(world_from_body))
        self._sighting = _Sighting(stamp, body_from_camera, self._in_odom, self._in_map)
        self._maps, self._is_placed = camera.maps, True

    def set_pose(self, map_from_body: Array, covariance: Array) -> Array:
        """Returns the new `map`'s pose of the old one."""
        pose = flattened(map_from_body) if self._planar else map_from_body
        moved = pose @ inverse(self._in_map.pose)
        self._in_map, self._is_placed = _Placed(pose, uncertainty.from_ros(covariance, pose)), True
        # The given pose outranks the other maps: one that is found again is tied anew.
        self._worlds.clear()
        self.map_from_world = moved @ self.map_from_world
        if self._sees:
            self._tie(self._world, self.map_from_world)
        if self._sighting:
            self._sighting = replace(self._sighting, in_map=self._in_map if self._sees else None)
        return moved

    def pose(self) -> BodyPose:
        in_map, in_odom = self._in_map.pose, self._in_odom.pose
        return BodyPose(
            in_map,
            self._covariance_of(self._in_map),
            in_odom,
            self._covariance_of(self._in_odom),
            in_map @ inverse(in_odom),
        )

    def to_map(self, world_from_body: Array) -> Array:
        pose = self.map_from_world @ world_from_body
        return flattened(pose) if self._planar else pose

    def _in_world(
        self, camera: CameraEstimate, world_from_body: Array, expected: _Placed, has_step: bool
    ) -> _Placed:
        """A new map starts where the body is expected. A known one says where the body is."""
        if camera.stored_map == "found":
            return _Placed(self._tidied(world_from_body), expected.covariance)
        known = self._worlds.get(camera.world)
        # A map that is started again may keep its name.
        if known is None or (camera.maps != self._maps and not has_step):
            return expected
        pose = self._tidied(known.pose @ world_from_body)
        goes_on = has_step and camera.world == self._world
        return _Placed(pose, expected.covariance if goes_on else known.covariance)

    def _tie(self, world: int, map_from_world: Array) -> None:
        self._world, self.map_from_world = world, map_from_world
        self._worlds.pop(world, None)
        self._worlds[world] = _Placed(map_from_world, self._in_map.covariance)
        if len(self._worlds) > _KEPT_WORLDS:
            del self._worlds[next(iter(self._worlds))]

    def _moved(self, start: _Placed, step: Array, error: Array) -> _Placed:
        pose = self._tidied(start.pose @ step)
        error = error * np.outer(IN_PLANE, IN_PLANE) if self._planar else error
        return _Placed(pose, start.covariance + uncertainty.transformed(error, pose))

    def _tidied(self, pose: Array) -> Array:
        """Rounding would otherwise build up in a product of many rotations."""
        return flattened(pose) if self._planar else pose_from_vector(vector_of(pose))

    def _covariance_of(self, placed: _Placed) -> Array:
        own = uncertainty.transformed(self._own_error, placed.pose)
        covariance = uncertainty.as_ros(placed.covariance + own, placed.pose)
        return flattened_covariance(covariance) if self._planar else covariance


def _positive(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * values.clip(0)) @ vectors.T
