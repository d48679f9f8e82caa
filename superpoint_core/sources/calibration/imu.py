"""What the keys of a calibration file say about the IMU."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import inverse, rigid
from superpoint_core.sources.calibration.keys import Keys
from superpoint_core.sources.imu.calibration import StatedImu, merged

# As Kalibr, ORB-SLAM3, OKVIS and SVO spell them. VINS's `acc_n` and the like are not densities.
_NOISE = {
    "gyroscope_noise_density": "gyroscopenoisedensity|imunoisegyro|sigmagc|sigmaomegac",
    "gyroscope_random_walk": "gyroscoperandomwalk|imugyrowalk|sigmagwc",
    "accelerometer_noise_density": "accelerometernoisedensity|imunoiseacc|sigmaac|sigmaaccc",
    "accelerometer_random_walk": "accelerometerrandomwalk|imuaccwalk|sigmaawc",
}
_TIME_SHIFT = "timeshiftcamimu|td|imutimeshift"
_SECTIONS = ("cam0", "imu0?|imuparam(eter)?s")


def body_from_camera(keys: Keys) -> Array | None:
    """The body is the IMU in all these files, unless EuRoC's file of the IMU says otherwise."""
    if (camera_from_body := keys.pose("tcamimu")) is not None:
        return inverse(camera_from_body)
    if keys.number("estimateextrinsic", 0.0) == 2:  # VINS's way of saying that it is unknown
        return None
    turn, shift = keys.numbers("extrinsicrotation", 9), keys.numbers("extrinsictranslation", 3)
    if len(turn) and len(shift):
        return rigid(turn, shift)
    return keys.pose("tbs|tbc|imutbc1|timucam|bodytcam0|tsc")


def stated_imu(keys: Keys) -> StatedImu:
    if keys.has("cam0calib") and keys.text("imu") == "0":  # VINS-Fusion's body is then any frame
        return StatedImu()
    sections = filter(None, (keys.section(name) for name in _SECTIONS))
    return merged(*map(_stated, (keys, *sections)))


def _stated(keys: Keys) -> StatedImu:
    noise = {name: keys.number(each) for name, each in _NOISE.items() if keys.has(each)}
    for name, value in noise.items():
        if value <= 0:
            raise InputError(f"{name} must be positive, not {value:g}")
    mount = None if is_of_an_imu(keys) else body_from_camera(keys)
    shift = keys.number(_TIME_SHIFT) if keys.has(_TIME_SHIFT) else None
    return StatedImu(None if mount is None else np.linalg.inv(mount), shift, noise)


def is_of_an_imu(keys: Keys) -> bool:
    """Then its `T_BS` places the IMU, not a camera."""
    return keys.text("sensortype").lower() == "imu" or (
        keys.has("tbs") and keys.has(_NOISE["gyroscope_noise_density"])
    )
