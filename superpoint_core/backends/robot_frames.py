"""From a back-end's camera poses to a robot's, in the frames of REP 103 and REP 105."""

from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends import uncertainty
from superpoint_core.backends.easing import Easing
from superpoint_core.backends.estimate import BodyPose
from superpoint_core.backends.levelling import level_from_tilted, tilt_of, with_known_tilt
from superpoint_core.backends.planar import IN_PLANE, flattened, flattened_covariance
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import (
    inverse,
    orthonormalised,
    rigid,
    transformed_covariance,
)
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion, Reckoning

# An optical frame has z forward and y down; a body has x forward and z up.
BODY_FROM_OPTICAL = rigid(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
_KEPT_WORLDS = 1000
_CERTAIN = np.zeros((6, 6))
# A frame is levelled again once its tilt is beyond an angle and a multiple of the vertical's sigma.
_MAP_TILT, _ODOM_TILT = (np.radians(0.1), 0.25), (np.radians(0.2), 1.0)
# Within so many metres of its pivot, a frame is turned about that, so that the path stays rigid.
# Beyond it the camera's own drift outweighs the vertical's error.
_MAP_REACH, _ODOM_REACH = 50.0, 3.0


@dataclass(frozen=True, eq=False)
class _Placed:
    """A pose, with its covariance in the form that `uncertainty` adds up."""

    pose: Array
    covariance: Array

    def turned(self, new_from_old: Array) -> "_Placed":
        covariance = transformed_covariance(self.covariance, new_from_old)
        return _Placed(new_from_old @ self.pose, covariance)


@dataclass(frozen=True, eq=False)
class _Sighting:
    """The last frame for which the camera gave a pose. The next `Motion` starts there."""

    stamp: int
    body_from_camera: Array
    in_odom: _Placed
    in_map: _Placed | None  # None once a pose was set that is of a later moment


class RobotFrames:
    """`odom` adds up the steps, or is the wheels'. `map` is tied to each of the back-end's maps.

    Both start at the body's first pose, or at the wheels' origin. An IMU then levels them.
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
        self._easing, self._stamp = Easing(), 0
        self._has_shown_odom = False
        self._map_pivot = np.zeros(3)
        self._levelled = self._odom_levelled = np.eye(4)  # all that levelling has done to each
        self._tilt_sigmas: dict[str, float] = {}  # of the frames that have been levelled
        self.stretch = 0  # counts the moves of the pivot

    @property
    def is_level(self) -> bool:
        return "map" in self._tilt_sigmas

    def step_of(self, motion: Motion | None, body_from_camera: Array) -> Motion | None:
        """The body's motion, from the camera's on a mount that may have moved."""
        if motion is None or self._sighting is None:
            return None
        before = self._sighting.body_from_camera
        return Motion(
            before @ motion.previous_from_camera @ inverse(body_from_camera),
            transformed_covariance(motion.covariance, body_from_camera),
            transformed_covariance(motion.drift, body_from_camera),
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
        self._in_odom, self._easing = replace(self._in_odom, pose=wheels), Easing()
        self._tilt_sigmas.pop("odom", None)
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
        self._own_error = step.own_error() if step else _CERTAIN
        world_from_body = camera.world_from_camera @ inverse(body_from_camera)
        self._in_map = self._in_world(camera, world_from_body, expected, step is not None)
        if camera.covariance is not None:
            map_from_camera = self._in_map.pose @ body_from_camera
            measured = transformed_covariance(camera.covariance, map_from_camera)
            self._in_map = _Placed(self._in_map.pose, measured)
        self._tie(camera.world, self._in_map.pose @ inverse(world_from_body))
        self._sighting = _Sighting(stamp, body_from_camera, self._in_odom, self._in_map)
        self._maps, self._is_placed = camera.maps, True

    def follow_imu(self, bridge: Reckoning, body_from_camera: Array) -> bool:
        """Carries the pose on from the last one that the camera gave, if there is one."""
        last = self._sighting
        if last is None:
            return False
        step = self._step_over(bridge, last, body_from_camera)
        error = transformed_covariance(bridge.covariance, body_from_camera)
        before, self._in_odom = self._in_odom, self._moved(last.in_odom, step, error)
        if last.in_map:
            self._in_map = self._moved(last.in_map, step, error)
        else:
            since = inverse(before.pose) @ self._in_odom.pose
            self._in_map = self._moved(self._in_map, since, error)
        return True

    def end_bridge(self, bridge: Reckoning, step: Motion, body_from_camera: Array) -> Array:
        """Before `follow_camera`, where it measures the `step` that the IMU has reckoned so far.

        Returns by how much the IMU has missed the position, in `map`.
        """
        last = self._sighting
        assert last
        reckoned, measured = (
            self._tidied(last.in_odom.pose @ each)
            for each in (self._step_over(bridge, last, body_from_camera), step.previous_from_camera)
        )
        self._easing.hide(measured @ inverse(reckoned))
        map_from_odom = self._in_map.pose @ inverse(self._in_odom.pose)
        return map_from_odom[:3, :3] @ (measured - reckoned)[:3, 3]

    def level_map(self, up: Array, sigma: float, is_rigid: bool) -> Array | None:
        """`up` is along the body's axes. Returns the new `map`'s pose of the old, if it turned."""
        position = self._in_map.pose[:3, 3]
        if not is_rigid and np.linalg.norm(position - self._map_pivot) > _MAP_REACH:
            self._map_pivot, self.stretch = position, self.stretch + 1
        turn = self._levelling("map", self._in_map, up, sigma, _MAP_TILT, self._map_pivot)
        return None if turn is None else self._turn_map(turn)

    def unlevel_map(self) -> Array:
        """The vertical was wrong."""
        self._tilt_sigmas.clear()
        return self._turn_map(inverse(self._levelled))

    def level_odom(self, up: Array, sigma: float) -> None:
        if self.has_wheels:
            return
        turn = self._levelling("odom", self._in_odom, up, sigma, _ODOM_TILT, self._odom_pivot())
        if turn is not None:
            self._turn_odom(turn)

    def unlevel_odom(self) -> None:
        if not self.has_wheels:
            self._turn_odom(inverse(self._odom_levelled))

    def advance(self, stamp: int) -> None:
        """Ends a frame that has a pose."""
        self._easing.catch_up(self._in_odom.pose, (stamp - self._stamp) / NANOSECONDS)
        self._stamp, self._has_shown_odom = stamp, True

    def set_pose(self, map_from_body: Array, covariance: Array) -> Array:
        """Returns the new `map`'s pose of the old one."""
        pose = flattened(map_from_body) if self._planar else map_from_body
        moved = pose @ inverse(self._in_map.pose)
        self._in_map, self._is_placed = _Placed(pose, uncertainty.from_ros(covariance, pose)), True
        self._map_pivot, self._levelled = pose[:3, 3], np.eye(4)
        # The given pose outranks the other maps: one that is found again is tied anew.
        self._worlds.clear()
        self.map_from_world = moved @ self.map_from_world
        if self._sees:
            self._tie(self._world, self.map_from_world)
        if self._sighting:
            self._sighting = replace(self._sighting, in_map=self._in_map if self._sees else None)
        return moved

    def pose(self) -> BodyPose:
        in_map, in_odom = self._in_map.pose, self._easing.shown(self._in_odom.pose)
        odom_covariance = self._covariance_of("odom", self._in_odom, self._odom_pivot())
        return BodyPose(
            in_map,
            self._covariance_of("map", self._in_map, self._map_pivot),
            in_odom,
            odom_covariance + self._easing.covariance(self._in_odom.pose),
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

    def _step_over(self, bridge: Reckoning, last: _Sighting, body_from_camera: Array) -> Array:
        return last.body_from_camera @ bridge.start_from_camera @ inverse(body_from_camera)

    def _odom_pivot(self) -> Array:
        position = self._in_odom.pose[:3, 3]
        return position if position @ position > _ODOM_REACH**2 else np.zeros(3)

    def _levelling(
        self,
        frame: str,
        placed: _Placed,
        up: Array,
        sigma: float,
        tolerance: tuple[float, float],
        pivot: Array,
    ) -> Array | None:
        up = placed.pose[:3, :3] @ up
        tilt, (angle, sigmas) = tilt_of(up), tolerance
        stays = self._planar or (frame in self._tilt_sigmas and tilt < max(angle, sigmas * sigma))
        self._tilt_sigmas[frame] = hypot(sigma, tilt * stays)
        return None if stays else level_from_tilted(up, pivot)

    def _turn_map(self, turn: Array) -> Array:
        self._in_map, self._levelled = self._in_map.turned(turn), turn @ self._levelled
        self._worlds = {name: world.turned(turn) for name, world in self._worlds.items()}
        self.map_from_world = turn @ self.map_from_world
        if self._sighting and self._sighting.in_map:
            self._sighting = replace(self._sighting, in_map=self._sighting.in_map.turned(turn))
        return turn

    def _turn_odom(self, turn: Array) -> None:
        self._in_odom, self._odom_levelled = self._in_odom.turned(turn), turn @ self._odom_levelled
        if self._sighting:
            self._sighting = replace(self._sighting, in_odom=self._sighting.in_odom.turned(turn))
        if self._has_shown_odom:
            self._easing.hide(turn)

    def _tie(self, world: int, map_from_world: Array) -> None:
        self._world, self.map_from_world = world, map_from_world
        self._worlds.pop(world, None)
        self._worlds[world] = _Placed(map_from_world, self._in_map.covariance)
        if len(self._worlds) > _KEPT_WORLDS:
            del self._worlds[next(iter(self._worlds))]

    def _moved(self, start: _Placed, step: Array, error: Array) -> _Placed:
        pose = self._tidied(start.pose @ step)
        error = error * np.outer(IN_PLANE, IN_PLANE) if self._planar else error
        return _Placed(pose, start.covariance + transformed_covariance(error, pose))

    def _tidied(self, pose: Array) -> Array:
        return flattened(pose) if self._planar else orthonormalised(pose)

    def _covariance_of(self, frame: str, placed: _Placed, pivot: Array) -> Array:
        own = transformed_covariance(self._own_error, placed.pose)
        covariance = uncertainty.as_ros(placed.covariance + own, placed.pose)
        if (sigma := self._tilt_sigmas.get(frame)) and not self._planar:
            covariance = with_known_tilt(covariance, sigma, placed.pose[:3, 3] - pivot)
        return flattened_covariance(covariance) if self._planar else covariance
