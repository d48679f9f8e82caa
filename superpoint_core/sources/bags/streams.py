"""One camera's images in a bag, each with its best time and its calibration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.pairing import Timed
from superpoint_core.sources.ros_images import camera_from_info, decode_image, stamp_of
from superpoint_core.sources.video_topics import decode_stream, require_decoder, video_codec

_STAMPS_COMPARED = 3


@dataclass(frozen=True)
class Shot:
    pixels: Callable[[], Array]  # raises `InputError` for a bad message
    frame_id: str = ""
    camera: Camera | None = None
    depth_unit: float = 0.0


class CameraStream:
    def __init__(self, bag: BagMessages, topic: str, info_topic: str) -> None:
        self._bag, self.topic, self.info_topic = bag, topic, info_topic
        first = [m for m in bag.first(topic, _STAMPS_COMPARED) if not isinstance(m, InputError)]
        stamps = {stamp_of(message) for message in first}
        self.lacks_stamps = stamps == {0} or len(stamps) == 1 < len(first)
        self.frame_id: str = first[0].header.frame_id if first else ""
        self._codec = video_codec(getattr(first[0], "format", "")) if first else None
        if self._codec:
            require_decoder()

    @cached_property
    def first_camera(self) -> Camera | None:
        """The first image is often recorded just before the first CameraInfo."""
        return next(map(self._camera, self._bag.first(self.info_topic)), None)

    def shots(self, by_record_time: bool) -> Iterator[Timed[Shot]]:
        messages = self._messages(by_record_time)
        if not self._codec:
            return (replace(each, content=each.content[0]) for each in messages)
        return map(_with_picture, decode_stream(self._codec, messages))

    def _messages(self, by_record_time: bool) -> Iterator[Timed[Any]]:
        camera, stamp = self.first_camera, 0
        for name, recorded, message in self._bag.read({self.topic, self.info_topic}):
            if name == self.info_topic:
                camera = self._camera(message)
            elif isinstance(message, InputError):  # it keeps its place, under the last stamp
                yield Timed(stamp, recorded, (Shot(partial(_refuse, message)), b""))
            else:
                stamp = recorded if by_record_time else stamp_of(message)
                unit = getattr(message, "depth_unit", 0.0)
                shot = Shot(partial(decode_image, message), message.header.frame_id, camera, unit)
                yield Timed(stamp, recorded, (shot, bytes(message.data) if self._codec else b""))

    def _camera(self, message: Any) -> Camera | None:
        try:
            if isinstance(message, InputError):
                raise message
            if camera := camera_from_info(message):
                return camera
            self._bag.note(f"{self.info_topic} is all zero; carrying on uncalibrated")
        except InputError as error:
            self._bag.note(f"{self.info_topic}: carrying on uncalibrated: {error}")
        return None


def _refuse(error: InputError) -> Array:
    raise error


def _with_picture(decoded: Timed[tuple[Shot, Array | None]]) -> Timed[Shot]:
    shot, picture = decoded.content

    def pixels() -> Array:
        if picture is None:
            raise InputError("the video packet gave no picture: no key frame yet, or damage")
        return picture

    return Timed(decoded.stamp, decoded.recorded, replace(shot, pixels=pixels))
