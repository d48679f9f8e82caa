"""Frames from a ROS 1 or ROS 2 bag, which may be split over many files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Frame, default_depth_unit, in_metres
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.geometry.rectification import pair_offset
from superpoint_core.sources.bags.imu import imu_in_bag
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.bags.poses import BagPoses
from superpoint_core.sources.bags.streams import CameraStream, Shot
from superpoint_core.sources.bags.topics import choose_topics
from superpoint_core.sources.bags.transforms import BagTransforms, Sensor
from superpoint_core.sources.base import Source, SourceSettings, from_start
from superpoint_core.sources.image_files import natural_key
from superpoint_core.sources.pairing import Timed, paired
from superpoint_core.sources.registration import SAME_PLACE, register, same_view, with_checked_depth
from superpoint_core.sources.topic_names import looks_rectified, sdk_stream

_SUFFIXES = (".mcap", ".db3", ".bag", ".bag.active")


def bag_files(path: Path) -> list[Path]:
    """The files of the bag at `path`, in order. `metadata.yaml` is not needed."""
    path = path.parent if path.name == "metadata.yaml" else path
    candidates = (
        sorted(path.iterdir(), key=lambda p: natural_key(p.name)) if path.is_dir() else [path]
    )
    files = [
        file
        for file in candidates
        if file.name.lower().removesuffix(".zstd").endswith(_SUFFIXES)
        and file.is_file()
        and not file.name.startswith("._")
    ]
    # Playing a compressed bag leaves an unpacked copy beside each file.
    return [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]


def open_bag(files: list[Path], settings: SourceSettings) -> Source:
    messages = BagMessages(files)
    bag = _Bag(messages, settings)
    topics = bag.topics
    origins = {
        "image": topics.image,
        "right" if topics.mode == "stereo" else "depth": topics.partner,
        "calibration": " and ".join(filter(None, (topics.info, topics.partner_info))),
        "times": "the bag's own, as the stamps stand still" if bag.by_record_time else "stamps",
    }
    stated = {name: origin for name, origin in origins.items() if origin}
    count = messages.count(topics.image)
    source = Source(bag.frames, count, topics.mode, None, messages.notes, stated)
    camera = (topics.image, bag.frame_id)
    source = with_other_topics(source, messages, camera, settings, bag.by_record_time)
    return replace(source, frames_from=bag.frames)


def with_other_topics(
    source: Source,
    messages: BagMessages,
    camera: Sensor,
    settings: SourceSettings,
    by_record_time: bool = False,
) -> Source:
    """The bag's IMU, tf and poses."""
    transforms = BagTransforms(messages)
    poses = BagPoses(messages, transforms, camera[1], by_record_time)
    return replace(
        source,
        imu=imu_in_bag(messages, transforms, camera, settings, by_record_time),
        frame_id=camera[1],
        transforms=transforms,
        ground_truth=poses.plainly_true(),
        own_poses=poses.read,
    )


class _Bag:
    def __init__(self, messages: BagMessages, settings: SourceSettings) -> None:
        self._messages, self._settings = messages, settings
        self.topics = topics = choose_topics(messages.counts, settings)
        self._rectified = looks_rectified(topics.image)
        self._image = CameraStream(messages, topics.image, topics.info)
        self._partner = CameraStream(messages, topics.partner, topics.partner_info)
        self.frame_id = self._image.frame_id
        self.by_record_time = self._image.lacks_stamps or self._partner.lacks_stamps

    def frames(self, start: float = 0.0) -> Iterator[Frame | BadFrame]:
        images = from_start(self._image.shots(self.by_record_time), start, _stamp_if_any)
        if not self.topics.partner:
            return (self._frame(image, None) for image in images)
        # Read apart, so that it does not matter how far one camera lags in the file.
        pairs = paired(
            images, self._partner.shots(self.by_record_time), self._settings.sync_tolerance
        )
        return (self._frame(*pair) for pair in pairs)

    def _frame(self, image: Timed[Shot], partner: Shot | None) -> Frame | BadFrame:
        shot, topics = image.content, self.topics
        try:
            frame = Frame(
                image.stamp,
                shot.pixels(),
                shot.frame_id,
                shot.camera,
                named_rectified=self._rectified,
            )
        except InputError as error:
            return BadFrame(str(error))
        try:
            if topics.mode == "stereo":
                frame = self._with_right_camera(frame, partner)
            if partner is not None and topics.mode == "stereo":
                return replace(frame, right=partner.pixels())
            if partner is not None:
                return self._with_depth(frame, partner)
            if topics.partner:
                self._messages.note(f"some images have no partner on {topics.partner}, so no depth")
        except InputError as error:
            self._messages.note(f"{topics.partner}: {error}")
        return frame

    @cached_property
    def _from_partner(self) -> Array | None:
        ends = ((each.topic, each.frame_id) for each in (self._partner, self._image))
        return BagTransforms(self._messages).between_cameras(*ends)

    def _with_right_camera(self, frame: Frame, partner: Shot | None) -> Frame:
        left, right = frame.camera, partner.camera if partner else self._partner.first_camera
        if left and right and _calibrated_apart(left, right) and self._from_partner is not None:
            offset = self._from_partner[:3, 3]
            # Frames with ROS's body axes, not a camera's, would have the baseline along y.
            if abs(offset[0]) > max(SAME_PLACE, 2 * np.abs(offset[1:]).max()):
                left, right = stereo_cameras(left, right, np.linalg.inv(self._from_partner))
        return replace(frame, camera=left, right_camera=right)

    def _with_depth(self, frame: Frame, partner: Shot) -> Frame:
        depth, unit = partner.pixels(), partner.depth_unit or self._sdk_depth_unit
        frame = replace(frame, depth=depth, depth_unit=unit)
        camera, depth_camera = frame.camera, partner.camera
        if self._settings.registered:
            return frame
        if camera and depth_camera and all(camera.size) and self._from_partner is not None:
            motion = self._from_partner
            if np.linalg.norm(motion[:3, 3]) < SAME_PLACE and same_view(camera, depth_camera):
                return frame
            # It stays in its own units, so that a scale which the user gives still applies.
            unit = unit or default_depth_unit(depth)
            target = camera.rectified() if self._rectified else camera
            moved = register(in_metres(depth, unit), depth_camera, target, motion)
            return replace(frame, depth=moved / np.float32(unit), depth_unit=unit)
        return with_checked_depth(frame, self.topics.partner, depth_camera, partner.frame_id)

    @cached_property
    def _sdk_depth_unit(self) -> float:
        """The RealSense SDK states it as an option of the sensor: a number, or its text."""
        sensor = sdk_stream(self.topics.partner).rpartition("/")[0]
        names = (f"{sensor}/option/Depth{gap}Units/value" for gap in " _") if sensor else ()
        stated = (message for name in names for message in self._messages.first(name))
        try:
            return float(getattr(next(stated, None), "data", 0.0))
        except ValueError as error:
            raise InputError(f"the depth unit of {sensor} is not a number") from error


def _stamp_if_any(image: Timed[Shot]) -> int | None:
    return image.stamp or None  # a damaged first message has none


def _calibrated_apart(left: Camera, right: Camera) -> bool:
    """Neither knows of the other: no baseline, and no rectification to undo."""
    plain = (np.allclose(each.projection[:, :3].ravel(), each.k) for each in (left, right))
    return all(plain) and not pair_offset(left, right).any()
