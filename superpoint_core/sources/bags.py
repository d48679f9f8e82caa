"""Frames from a ROS 1 or ROS 2 bag, which may be split over many files."""

from collections import Counter, deque
from collections.abc import Container, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_typestore

from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Frame
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.bag_files import Topic, count_messages, read_messages
from superpoint_core.sources.bag_topics import choose_topics
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.image_files import natural_key
from superpoint_core.sources.pairing import Partners
from superpoint_core.sources.ros_images import camera_from_info, decode_image, stamp_of

_SUFFIXES = (".mcap", ".db3", ".bag", ".bag.active")
_LOOKAHEAD = 30  # frames by which one camera may lag the other in a recording


def bag_files(path: Path) -> list[Path]:
    """The files of the bag at `path`, in order. `metadata.yaml` is not needed."""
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
    bag = _Bag(files, settings)
    return Source(bag.frames, bag.count, bag.topics.mode, notes=bag.notes)


class _Bag:
    def __init__(self, files: list[Path], settings: SourceSettings) -> None:
        self.notes: list[str] = []
        self._tolerance = settings.sync_tolerance
        self._files = []
        counts: Counter[Topic] = Counter()
        for file in files:
            try:
                counts.update(count_messages(file))
                self._files.append(file)
            except InputError as error:
                if len(files) == 1:
                    raise
                self.notes.append(f"{error}; skipped")
        self.topics = choose_topics(counts, settings)
        self.count = sum(n for topic, n in counts.items() if topic.name == self.topics.image)

    def _messages(self, names: Container[str], notes: list[str]) -> Iterator[tuple[str, Any]]:
        """Each topic's name with a message, or with the `InputError` that reading it gave."""
        for file in self._files:
            for topic, data in read_messages(file, names, notes):
                yield topic.name, _deserialise(topic, data)

    def frames(self) -> Iterator[Frame | BadFrame]:
        topics = self.topics
        # The first image is often recorded just before the first CameraInfo.
        cameras = {
            name: self._camera(next(self._messages({name}, []), ("", None))[1])
            for name in (topics.info, topics.right_info)
            if name
        }
        partners = Partners[Any](self._tolerance)
        waiting: deque[Any] = deque()

        def assemble(image: Any) -> Frame | BadFrame:
            views = cameras.get(topics.info), cameras.get(topics.right_info)
            return self._frame(image, partners.take(stamp_of(image)), *views)

        for name, message in self._messages({topics.image, topics.partner, *cameras}, self.notes):
            if name in cameras:
                cameras[name] = self._camera(message)
            elif isinstance(message, InputError):
                if name == topics.image:
                    yield BadFrame(str(message))
            elif name == topics.image:
                waiting.append(message)
            else:
                partners.add(stamp_of(message), message, _LOOKAHEAD)
            while waiting and (
                not topics.partner
                or len(waiting) > _LOOKAHEAD
                or partners.can_decide(stamp_of(waiting[0]))
            ):
                yield assemble(waiting.popleft())
        yield from map(assemble, waiting)

    def _frame(
        self, image: Any, partner: Any, camera: Camera | None, right_camera: Camera | None
    ) -> Frame | BadFrame:
        try:
            pixels = decode_image(image)
        except InputError as error:
            return BadFrame(str(error))
        extra: dict[str, Any] = {}
        try:
            if partner is not None:
                extra["right" if self.topics.mode == "stereo" else "depth"] = decode_image(partner)
            elif self.topics.partner:
                self._note(f"some images have no partner on {self.topics.partner}, so no depth")
        except InputError as error:
            self._note(f"{self.topics.partner}: {error}")
        frame_id = image.header.frame_id
        return Frame(stamp_of(image), pixels, frame_id, camera, right_camera=right_camera, **extra)

    def _camera(self, message: Any) -> Camera | None:
        try:
            if isinstance(message, InputError):
                raise message
            if message is not None and (camera := camera_from_info(message)):
                return camera
            self._note("the CameraInfo is all zero; carrying on uncalibrated")
        except InputError as error:
            self._note(f"carrying on uncalibrated: {error}")
        return None

    def _note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < 20:
            self.notes.append(text)


@cache
def _typestore(ros1: bool) -> Any:
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


def _deserialise(topic: Topic, data: bytes) -> Any:
    store = _typestore(topic.ros1)
    try:
        return (store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr)(data, topic.type)
    except Exception:  # the generated readers fail in many ways on damaged bytes
        return InputError(f"a message on {topic.name} is not a whole {topic.type}")
