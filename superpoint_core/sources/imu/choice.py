"""Applies the IMU's settings to a recording."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.sources.base import Source
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.imu.batches import with_imu
from superpoint_core.sources.imu.files import read_imu_table
from superpoint_core.sources.imu.given import NO_MOUNT, given_imu
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.settings import ImuSettings


def with_chosen_imu(
    source: Source, settings: ImuSettings, of_cameras: Calibration | None
) -> Source:
    """An IMU that was only found may be unusable, which is noted. One that was named may not."""
    imu = _named(source, settings) or source.imu
    if imu is None:
        return source
    if settings.imu == "off":
        return replace(source, origins=source.origins | {"imu": f"off, so not {imu.origin}"})
    stated = given_imu(settings, of_cameras)
    try:
        imu.readings()  # a file is checked now, not at the first frame
        calibration = stated.over(imu.stated()).completed()
        if calibration is None and (calibration := stated.completed(imu.mount_in_tf())) is None:
            raise InputError(NO_MOUNT)
    except InputError as error:
        if settings.imu != "auto":
            raise InputError(f"the IMU ({imu.origin}) cannot be used: {error}") from error
        source.note(f"the IMU ({imu.origin}) is not used: {error}")
        return source
    return replace(
        source,
        frames=lambda: with_imu(source.frames(), imu.readings(), calibration, source.note),
        origins=source.origins | {"imu": imu.origin},
        imu=imu,
        imu_calibration=calibration,
    )


def _named(source: Source, settings: ImuSettings) -> RecordedImu | None:
    if table := settings.imu_table:
        readings = cache(partial(read_imu_table, Path(table).expanduser()))
        # A data set's calibration describes its IMU, whichever file holds the samples.
        return RecordedImu(table, readings, (source.imu or RecordedImu("", list)).stated)
    if settings.imu_topics and not source.is_bag:
        raise InputError(f"imu: only a bag has topics, and {settings.imu!r} is not a file's name")
    return None
