"""One start of ORB-SLAM3 on our features: for one lens, and with the IMU or without."""

from dataclasses import replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.backends.orbslam.bridge import Bridge, Predictor
from superpoint_core.backends.orbslam.canvas import Canvas
from superpoint_core.backends.orbslam.imu_feed import ImuFeed
from superpoint_core.backends.orbslam.inliers import Inliers
from superpoint_core.backends.orbslam.keyframes import Keyframes, Record
from superpoint_core.backends.orbslam.motion import MotionModel
from superpoint_core.backends.orbslam.session import (
    ImuUse,
    Sensor,
    Session,
    Stage,
    Tracked,
    settings_for,
)
from superpoint_core.backends.orbslam.vertical import RoughVertical
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.slam.camera_estimate import CameraEstimate, Inertial, Reckoning
from superpoint_core.slam.observations import is_stereo

FEWEST_USEFUL = 100
_MAGNIFIED = 1.5
# It takes a disparity to be as noisy as a keypoint. A depth image is far better than that, and
# weighed so lightly, it lets the map bend in front of flat walls.
_DEPTH_IMAGE_GAIN = 4
_LEAD_IN = (20_000_000, 10_000_000)  # ns before the first frame
# It abandons an inertial map after a second without frames, and after five without a pose.
_LONGEST_STEP, _LONGEST_GAP = 0.9, 5.0
# It gives no uncertainty of either, so these are assumed.
_UP_SIGMAS = {Stage.INITIALISED: 0.035, Stage.REFINED_ONCE: 0.017, Stage.REFINED_TWICE: 0.009}
_SCALE_SIGMAS = {Stage.INITIALISED: 0.2, Stage.REFINED_ONCE: 0.05, Stage.REFINED_TWICE: 0.02}


def depth_of(features: Features) -> Array:
    return features.depth if len(features.depth) else np.zeros(len(features), np.float32)


class Run:
    def __init__(
        self, session: Session, features: Features, monocular: bool, last: CameraEstimate
    ) -> None:
        """Its first map starts at the `last` pose."""
        self._session, self._monocular = session, monocular
        self._canvas, self._keyframes = Canvas.fitted(features), Keyframes()
        self._intrinsics = features.intrinsics - (0, 0, *self._canvas.origin)
        self._motions = MotionModel(self._intrinsics[0], 0.0 if monocular else features.baseline)
        self.imu: ImuFeed | None = None
        self.last = last  # the last estimate that had a pose
        self._inherits = self._is_left_out = False
        self._stamp: int | None = None
        self._interval = 0.0  # since the frame before, in seconds
        self._seconds = 0.0  # of the last pose
        self._vertical = RoughVertical()
        self._bridge: Bridge | None = None
        self._stage, self._corrections = Stage.VISUAL, last.corrections
        self.biases: Array | None = None  # while it uses the IMU

    def start(self, features: Features, rate: float, vocabulary: str, imu: ImuFeed | None) -> None:
        baseline = features.baseline * (1 if is_stereo(features) else _DEPTH_IMAGE_GAIN)
        settings = settings_for(self._canvas.size, self._intrinsics, baseline, rate, len(features))
        # Stereo too runs in its RGB-D modes, which take our depth where it would find its own.
        sensor: Sensor = "MONOCULAR" if self._monocular else "RGBD"
        if imu:
            sensor, settings = (
                "IMU_MONOCULAR" if self._monocular else "IMU_RGBD",
                settings | imu.settings(),
            )
        self.imu = imu
        self._session.start(sensor, settings, vocabulary)

    @property
    def is_left_out(self) -> bool:
        """Whether an inertial map goes on by the images alone."""
        return self._is_left_out

    def take_over(self, stamp: int, features: Features) -> None:
        """Given again the frame of the `last` pose, its first map goes on in that world."""
        self._inherits = True
        self.track(stamp, features)
        self._inherits = False

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        if self.imu:
            self._admit_imu(self.imu)
            for blank in self._blank_stamps(stamp):
                self._estimate(blank, self._send(blank, np.zeros(0, coupling.POINT), np.zeros(0)))
        return self._estimate(stamp, self._send(stamp, *self._points(features)))

    def last_pose(self) -> Array:
        """Where a new map would start: the last pose, or where the IMU has carried it."""
        pose = np.eye(4) if self.last.world_from_camera is None else self.last.world_from_camera
        return pose @ self._bridge.start_from_camera if self._bridge else pose

    def keyframe_poses(self, every_world: bool) -> dict[int, Array]:
        records = self._session.keyframes()
        return self._keyframes.poses(records, self._origins(records, every_world))

    def map_points(self, every_world: bool) -> Array:
        records, clouds = self._session.keyframes(), [np.zeros((0, 3))]
        for origin in self._origins(records, every_world):
            move = self._keyframes.worlds[origin].from_own(records[origin - 1])
            clouds.append(self._session.map_points(origin) @ move[:3, :3].T + move[:3, 3])
        return np.concatenate(clouds).astype(np.float32)

    def _origins(self, records: list[Record], every_world: bool) -> list[int]:
        return [
            origin
            for origin, world in self._keyframes.worlds.items()
            if records[origin - 1].origin == origin
            and (every_world or world.name == self.last.world)
        ]

    def _admit_imu(self, imu: ImuFeed) -> None:
        # Readings that were missing stay so between its keyframes, so only a new map can go back.
        self._is_left_out = imu.is_unusable or (self._is_left_out and self._session.has_map)
        how = ImuUse.USE if imu.checks.state == "used" else ImuUse.DO_NOT_INITIALISE
        kept_from = Stage.REFINED_ONCE if self._monocular else Stage.INITIALISED
        self._session.use_imu(ImuUse.LEAVE_OUT if self._is_left_out else how, kept_from)

    def _blank_stamps(self, stamp: int) -> list[int]:
        """Frames without points, which let it integrate the IMU where no frame has come."""
        if not self._session.has_map:  # with depth it starts only on the third frame
            is_due = self._stamp is None or stamp - self._stamp > _LEAD_IN[0]
            return [stamp - lead for lead in _LEAD_IN if is_due and not self._monocular]
        seconds = self._session.step_to(stamp)
        if not self._stage or not _LONGEST_STEP < seconds < _LONGEST_GAP:
            return []
        count = int(seconds / _LONGEST_STEP) + 1
        return [stamp - round(seconds * NANOSECONDS * n / count) for n in range(count - 1, 0, -1)]

    def _points(self, features: Features) -> tuple[Array, Array]:
        depth = depth_of(features)
        positions, magnified = self._canvas.place(features)
        uncertain = coupling.is_uncertain(features) | (magnified > _MAGNIFIED)
        usable, fewest = np.isfinite(magnified), 0
        if not self._session.has_map and self._monocular:
            uncertain[:] = False  # its start-up reads only octave 0
        elif not self._session.has_map:
            # It starts on any frame with enough points, and no matter how few have a depth.
            ready = (depth[usable] > 0).sum() >= FEWEST_USEFUL
            usable, fewest = usable & ready, coupling.FEWEST_TO_START if ready else 0
        points = coupling.as_points(features, positions, uncertain)[usable]
        return coupling.padded(points, fewest), depth[usable].clip(0)

    def _send(self, stamp: int, points: Array, depth: Array) -> Tracked:
        points, self._stamp = coupling.padded(points, 1), stamp
        depth = np.pad(depth, (0, len(points) - len(depth)))
        self._interval = self._session.step_to(stamp)
        rows = self.imu.rows(stamp, self._interval) if self.imu else None
        shape = self._canvas.size[::-1]
        return self._session.track(stamp, "track_points", shape, points, depth, imu=rows)

    def _estimate(self, stamp: int, tracked: Tracked) -> CameraEstimate:
        now, sighting, self._stage = tracked.estimate, tracked.sighting, tracked.stage
        is_correcting = tracked.is_correcting or now.corrections != self._corrections
        self._corrections = now.corrections
        self.biases = tracked.biases if tracked.stage and not self._is_left_out else None
        lost = CameraEstimate(maps=self.last.maps, corrections=now.corrections, seconds=now.seconds)
        pose = tracked.predicted if now.world_from_camera is None else now.world_from_camera
        if pose is None:
            return lost
        step = self._keyframes.step(pose, sighting)
        is_known = sighting.origin.name in self._keyframes.worlds
        if now.world_from_camera is None:
            if not is_known:
                return lost
            self._bridge = self._bridge or Bridge(self._seconds)
            gap = self._bridge.add(stamp, tracked.seconds, step)
            return replace(lost, inertial=self._inertial(stamp, pose, gap, gap.velocity))
        if self.imu and self._monocular and not is_known and not tracked.stage:
            self.imu.checks.compare(stamp, pose, -sighting.origin.name, is_metric=False)
            return lost  # a pose without a scale would have to jump once there is one
        maps = self.last.maps
        if not is_known:
            name = self.last.world if self._inherits else None
            self._keyframes.start_world(sighting.origin, pose, self.last_pose(), name)
            maps, step = maps + (name is None), None
        up, up_sigma = self._up(stamp, pose, sighting.origin.name, is_correcting)
        placed = self._placed(stamp, tracked, pose, step)
        self.last = replace(placed, maps=maps, up=up, up_sigma=up_sigma)
        return self.last

    def _placed(
        self, stamp: int, tracked: Tracked, pose: Array, step: Array | None
    ) -> CameraEstimate:
        sighting, is_metric = tracked.sighting, self._monocular and self.imu is not None
        world = self._keyframes.worlds[sighting.origin.name]
        placed, gap = world.from_own(sighting.origin) @ pose, None
        if self._bridge and step is not None:
            step = self._bridge.start_from_camera @ step
            gap = self._bridge.add(stamp, tracked.seconds, None)
        inliers = Inliers.of(tracked, pose, self._intrinsics)
        scale_sigma = _SCALE_SIGMAS.get(tracked.stage, 0.0) * is_metric
        motion = self._motions.update(
            tracked.seconds, inliers, placed, step, tracked.is_closing and not gap, scale_sigma
        )
        inertial = None
        if motion and gap:  # it may have mapped on from the predicted pose
            doubt = gap.covariance
            motion = replace(
                motion, covariance=motion.covariance + doubt, drift=motion.drift + doubt
            )
            inertial = self._inertial(stamp, pose, gap, gap.velocity)
        elif motion:
            back = vector_of(inverse(motion.previous_from_camera))
            inertial = self._inertial(stamp, pose, None, -back / (tracked.seconds - self._seconds))
        self._bridge, self._seconds = None, tracked.seconds
        may_be_rescaled = self.biases is not None and is_metric and tracked.stage < max(Stage)
        return replace(
            tracked.estimate,
            world_from_camera=placed,
            world=world.name,
            motion=motion,
            inliers=len(inliers.points),
            keyframe=self._keyframes.anchor(pose, sighting, may_be_rescaled),
            is_metric=is_metric,
            inertial=inertial,
        )

    def _up(
        self, stamp: int, pose: Array, origin: int, is_correcting: bool
    ) -> tuple[Array | None, float]:
        if self.biases is not None:
            return pose[2, :3], _UP_SIGMAS[self._stage]
        # Once it is correcting, its world may have turned.
        if (
            self.imu
            and self.imu.checks.state == "used"
            and not (self._is_left_out or is_correcting)
        ):
            return self._vertical.update(self.imu.stream, stamp, origin, pose)
        return None, 0.0

    def _inertial(
        self, stamp: int, pose: Array, gap: Reckoning | None, velocity: Array
    ) -> Inertial | None:
        if self.imu is None or self.biases is None:
            return None
        stream, up = self.imu.stream, pose[2, :3]
        return Inertial(gap, Predictor(stream, stamp, velocity, self._interval, up, self.biases))
