"""Which of several `sensor_msgs/Imu` topics belong to a camera, in a bag or live."""

import re
from collections.abc import Iterable
from os.path import commonprefix

from superpoint_core.errors import InputError


def choose_imu_topics(names: Iterable[str], image_topic: str) -> list[str]:
    """None, one, or the gyro's and the accelerometer's. Raises where the choice is not clear."""
    names = sorted(set(names))
    gyros = [name for name in names if re.search("gyro", name, re.IGNORECASE)]
    forces = [name for name in names if re.search("accel", name, re.IGNORECASE)]
    choices = [[name] for name in names if (name in gyros) == (name in forces)]
    choices += [[a, b] for a in gyros for b in forces if _unnamed(a) == _unnamed(b) and a != b]
    if names and not choices:
        raise InputError(f"{' and '.join(names)} is only half of an IMU: record both of its topics")

    def rank(choice: list[str]) -> tuple[int, bool, bool]:
        # The camera's own; then whole; then `data`, which drivers calibrate, over `data_raw`.
        shared = commonprefix([choice[0].split("/"), image_topic.split("/")])
        return len(shared), len(choice) == 1, not choice[0].endswith("raw")

    best = [choice for choice in choices if rank(choice) == max(map(rank, choices))]
    if len(best) > 1:
        listed = ", ".join(repr(",".join(choice)) for choice in best)
        raise InputError(f"there are several IMUs; set `imu` to one of {listed}")
    return best[0] if best else []


def _unnamed(topic: str) -> str:
    return re.sub(r"gyro(scope)?|accel(erometer)?", "", topic.lower())
