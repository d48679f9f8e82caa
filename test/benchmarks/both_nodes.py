"""The CPU time of both nodes, as slam.launch.py starts them, on a stereo camera with an IMU.

python -m benchmarks.both_nodes [SOURCE] [--lockstep] [NAME:=VALUE ...]

On a busy machine, `--lockstep` waits for each frame's state, so that none is dropped. What the
nodes use while idle is then counted only for the time that the recording itself lasts.
"""

import time
from argparse import ArgumentParser
from itertools import islice
from pathlib import Path
from queue import SimpleQueue

import numpy as np
from nav_msgs.msg import Odometry
from pytest import MonkeyPatch
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, Image, Imu
from support import launch_double
from support.tf2_messages import use_built_tf2_msgs

use_built_tf2_msgs()

from diagnostic_msgs.msg import DiagnosticArray
from support.robot import Robot
from support.ros_rig import Rig, running

from benchmarks import SCRATCH
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.opening import open_source
from superpoint_ros import conversions
from superpoint_ros.msg import TrackingState

WARM_UP, IDLE_SECONDS = 60, 4  # frames; seconds
KINDS = {"imu": Imu, "camera_info": CameraInfo, "right/camera_info": CameraInfo}
KINDS |= {"right/image": Image, "image": Image}


def cpu_seconds(pid):
    """With its children's, since one of them solves the pose graph."""
    threads = list(Path(f"/proc/{pid}/task").iterdir())
    children = [child for each in threads for child in (each / "children").read_text().split()]
    own = sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9
    return own + sum(map(cpu_seconds, children))


def recorded(source):
    """Each frame's messages, with their stamps and topics."""
    for frame in source.frames():
        header, size = conversions.header_message(frame.stamp, "eye"), frame.image.shape[1::-1]
        samples = conversions.imu_messages(frame.imu, "imu", np.eye(3))
        # A recording hands the samples out 50 ms early; a driver's are about 30 ms ahead.
        messages = [(at - 5e7, "imu", m) for at, m in zip(frame.imu.stamps, samples, strict=True)]
        for side, camera, image in (
            ("right/", frame.right_camera, frame.right),
            ("", frame.camera, frame.image),
        ):
            info = conversions.camera_info_message(camera, size, header)
            messages.append((frame.stamp, f"{side}camera_info", info))
            messages.append((frame.stamp, f"{side}image", conversions.image_message(image, header)))
        yield [(at / 1e9, topic, serialize_message(message)) for at, topic, message in messages]


def publish(publishers, frames, states):
    """With `states`, each frame waits for the last one's."""
    due, last = time.monotonic(), frames[0][0][0]
    for frame in frames:
        for at, topic, data in frame:
            due, last = due + max(at - last, 0), max(at, last)
            time.sleep(max(due - time.monotonic(), 0))
            publishers[topic].publish(data)
        if states:
            states.get(timeout=60)
            due = time.monotonic()
    time.sleep(0.1)


def used(processes, action):
    """Each one's CPU seconds during the action, and how long that took."""
    start, before = time.monotonic(), np.array(list(map(cpu_seconds, processes)))
    action()
    return np.array(list(map(cpu_seconds, processes))) - before, time.monotonic() - start


def main():
    parser = ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--lockstep", action="store_true")
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--start", type=float, default=0)
    options = parser.parse_intermixed_args()
    name = next((word for word in options.words if ":=" not in word), "building")
    arguments = dict(word.split(":=") for word in options.words if ":=" in word)
    settings = SourceSettings.parse({"mode": "stereo", "fps": 30, "start": options.start})
    source = open_source(name, settings)
    frames, status = list(islice(recorded(source), WARM_UP + options.frames)), {}

    def note(report):
        status.update({s.name: {v.key: v.value for v in s.values} for s in report.status})

    with Rig(SCRATCH) as rig, MonkeyPatch.context() as patch:
        arguments |= {"namespace": rig.namespace, "mode": "stereo"}
        commands, _ = launch_double.launch(patch, SCRATCH, "slam.launch.py", **arguments)
        Robot(rig).describe(("eye", "imu", source.imu_calibration.camera_from_imu))
        rig.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
        rig.run(commands["backend"])
        with running(commands["frontend"], SCRATCH / "frontend.log") as frontend:
            nodes, names = (frontend.pid, rig.process.pid), ("frontend", "backend")
            rig.wait(lambda: all(f"{rig.namespace}/{each}" in status for each in names))
            publishers = {topic: rig.camera(topic, kind) for topic, kind in KINDS.items()}
            states = SimpleQueue() if options.lockstep else None
            rig.listen(TrackingState, "tracking_state", states.put if states else None)
            rig.listen(Odometry, "odometry")
            publish(publishers, frames[:WARM_UP], states)
            busy, took = used(nodes, lambda: publish(publishers, frames[WARM_UP:], states))
            idle, waited = used(nodes, lambda: time.sleep(IDLE_SECONDS))
    lasts = frames[-1][-1][0] - frames[WARM_UP - 1][-1][0]
    shares = (busy - idle / waited * (took - lasts)) / lasts
    for each, share, rest in zip(names, shares, idle / waited, strict=True):
        values = status[f"{rig.namespace}/{each}"]
        keys = ("received", "dropped", "detected", "with_imu", "tracked", "imu_used")
        counts = ", ".join(f"{key} {values[key]}" for key in keys if key in values)
        print(f"{each}: {share:.3f} of a core, {rest:.3f} while idle; {counts}")
    print(f"together: {shares.sum():.3f}")


if __name__ == "__main__":
    main()
