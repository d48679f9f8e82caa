"""The IMU in a bag."""

from collections.abc import Iterator
from functools import partial

from superpoint_core.errors import InputError
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.bags.transforms import BagTransforms, Sensor
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.readings import ImuJoiner, Reading, parts_of
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_core.sources.imu.topics import choose_imu_topics
from superpoint_core.sources.ros_images import stamp_of

IMU_TYPE = "sensor_msgs/msg/Imu"


def imu_in_bag(
    bag: BagMessages, tf: BagTransforms, camera: Sensor, settings: ImuSettings, by_record_time: bool
) -> RecordedImu | None:
    present = bag.topics_of(IMU_TYPE)
    named = [] if settings.imu_table else ["/" + name.lstrip("/") for name in settings.imu_topics]
    if missing := [name for name in named if name not in present]:
        raise InputError(
            f"the bag has no IMU messages on {missing[0]}; "
            + (f"it has them on {', '.join(present)}" if present else "it has none")
        )
    if not present:
        return None
    try:
        topics = named or choose_imu_topics(present, camera[0])
        frame_id = _checked_frame(bag, topics)
    except InputError as error:
        return RecordedImu.unusable(", ".join(present), error)

    def readings() -> Iterator[Reading]:
        joiner = ImuJoiner(topics)
        for name, recorded, message in bag.read(topics):
            if isinstance(message, InputError):
                bag.note(str(message))
            else:
                stamp = recorded if by_record_time else stamp_of(message)
                yield from joiner.add(name, stamp, *parts_of(message))

    mount = partial(tf.camera_from_imu, camera, (topics[0], frame_id))
    return RecordedImu(" and ".join(topics), readings, StatedImu, frame_id or "imu", mount)


def _checked_frame(bag: BagMessages, topics: list[str]) -> str:
    firsts = [bag.first_readable(topic) for topic in topics]
    for topic, message in zip(topics, firsts, strict=True):
        if message is None:
            raise InputError(f"{topic} has no readable messages")
    if parts_of(firsts[0])[0] is None:
        raise InputError(f"{topics[0]} has no angular velocity")
    if parts_of(firsts[-1])[1] is None:
        raise InputError(f"{topics[-1]} has no acceleration")
    return str(firsts[0].header.frame_id)
