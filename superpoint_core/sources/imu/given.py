"""The IMU calibration that the settings give, for recordings and the back-end node alike."""

from pathlib import Path

from superpoint_core.sources.calibration.files import read_imu_calibration
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.imu.calibration import NOISE_NAMES, StatedImu, merged
from superpoint_core.sources.imu.settings import ImuSettings

NO_MOUNT = (
    "nothing says where it is mounted. Give imu_calibration a file with T_cam_imu, such as "
    "Kalibr's, or link its frame to the camera's in tf"
)


def given_imu(settings: ImuSettings, of_cameras: Calibration | None = None) -> StatedImu:
    """Single settings win over the files of `imu_calibration`, and those over the cameras'."""
    noise = {name: value for name in NOISE_NAMES if (value := getattr(settings, name))}
    files = read_imu_calibration([Path(name).expanduser() for name in settings.imu_files])
    single = StatedImu(None, settings.imu_time_shift or None, noise)
    return merged(single, files, of_cameras.imu if of_cameras else StatedImu())
