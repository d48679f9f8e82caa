"""A bag of recorded `Features` messages, to run through a back-end without the images."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Mode
from superpoint_core.imu import ImuSamples
from superpoint_core.sources.bags.messages import BagMessages, register_types
from superpoint_core.sources.bags.source import bag_files, with_other_topics
from superpoint_core.sources.bags.topics import IMAGE_TYPES
from superpoint_core.sources.base import Source, SourceSettings, from_start
from superpoint_core.sources.imu.batches import ImuBatches
from superpoint_core.sources.imu.choice import with_chosen_imu
from superpoint_core.sources.imu.readings import samples_of
from superpoint_core.sources.rigs import given_calibration
from superpoint_core.sources.ros_images import stamp_of
from superpoint_core.sources.topic_names import is_our_picture

_FEATURES_TYPE = "superpoint_ros/msg/Features"
_MESSAGES_FOR_A_MODE = 60  # the first may be blind, or come before the calibration
Record = tuple[int, Any, ImuSamples | None]  # the stamp, the message, and the IMU's new samples


@dataclass(frozen=True)
class FeaturesRecording:
    source: Source  # all but the frames, of which it has none
    topic: str
    _bag: BagMessages
    _settings: SourceSettings

    def records(self) -> Iterator[Record | BadFrame]:
        imu, calibration, batches = self.source.imu, self.source.imu_calibration, None
        if imu and calibration:
            batches = ImuBatches(imu.readings(), calibration.time_shift, self.source.note)
        messages = (message for _, _, message in self._bag.read({self.topic}))
        chosen = from_start(messages, self._settings.start, _stamp_if_readable)
        for message in islice(chosen, self._settings.max_frames or None):
            if isinstance(message, InputError):
                yield BadFrame(str(message))
            elif batches and calibration:
                stamp = stamp_of(message)
                yield stamp, message, samples_of(batches.until(stamp), calibration)
            else:
                yield stamp_of(message), message, None
        if batches and (problem := batches.problem(ended=True)):
            self.source.note(problem)


def open_features(
    name: str | Path, settings: SourceSettings, definitions: Mapping[str, str]
) -> FeaturesRecording | None:
    """None unless this is a bag of features. One with images too needs `topic` to name them."""
    path = Path(name).expanduser()
    if not path.exists() or not (files := bag_files(path)):
        return None
    bag, named = BagMessages(files), "/" + settings.topic.lstrip("/")
    topics = bag.topics_of(_FEATURES_TYPE)
    cameras = [t for t in bag.topics_of(*IMAGE_TYPES) if not is_our_picture(t)]
    if named not in topics and (not topics or cameras):
        return None
    if named not in topics and (settings.topic or len(topics) > 1):
        raise InputError(f"give --topic one of the bag's features topics: {', '.join(topics)}")
    topic = named if named in topics else topics[0]
    register_types(definitions)
    if (first := bag.first_readable(topic)) is None:
        raise InputError(f"{topic} has no readable messages")
    early = [m for m in bag.first(topic, _MESSAGES_FOR_A_MODE) if not isinstance(m, InputError)]
    mode: Mode = "rgbd" if any(message.baseline for message in early) else "mono"
    mode = "stereo" if any(len(message.right_keypoints) for message in early) else mode
    count = None if settings.start else min(bag.count(topic), settings.max_frames or 2**63)
    source = Source(lambda: iter(()), count, mode, None, bag.notes, {"features": topic})
    source = with_other_topics(source, bag, (topic, first.header.frame_id), settings)
    if calibration := given_calibration(settings):  # for the IMU and the body alone
        source = replace(source, body_from_camera=calibration.body_from_camera)
    return FeaturesRecording(with_chosen_imu(source, settings, calibration), topic, bag, settings)


def _stamp_if_readable(message: Any) -> int | None:
    return None if isinstance(message, InputError) else stamp_of(message)
