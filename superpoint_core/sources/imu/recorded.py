"""The IMU that a recording holds, before the user's settings are applied to it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import NoReturn

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.imu import ImuSamples
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.readings import Reading, readings_of


@dataclass(frozen=True)
class RecordedImu:
    origin: str
    readings: Callable[[], Iterable[Reading]]  # from the beginning; may raise `InputError`
    stated: Callable[[], StatedImu] = field(default=StatedImu)  # so may this
    frame_id: str = "imu"
    mount_in_tf: Callable[[], Array | None] = field(default=lambda: None)  # camera from IMU

    @classmethod
    def unusable(cls, origin: str, error: InputError) -> "RecordedImu":
        """The error is raised only if someone wants the IMU."""

        def refuse() -> NoReturn:
            raise error

        return cls(origin, refuse)

    @classmethod
    def rendered(cls, render: Callable[[], ImuSamples]) -> "RecordedImu":
        """`render` is called once, and only if the IMU is used."""
        samples = cache(render)

        def stated() -> StatedImu:
            true = samples().calibration
            return StatedImu(true.camera_from_imu, true.time_shift, asdict(true.noise))

        return cls("rendered", lambda: readings_of(samples()), stated)
