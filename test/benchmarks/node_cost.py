"""The node's start-up time, memory, delay over the core's own time, and delay under overload."""

import time

import numpy as np
from sensor_msgs.msg import Image
from support.ros_rig import Rig, image_message

from benchmarks import SCRATCH
from superpoint_core.sources import demo
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.msg import Matches

IMAGES = [demo.render(demo.pose_at(index))[0] for index in [*range(30), *range(30, 0, -1)]]


def stream(rig, camera, delays, rate, seconds):
    """Median and 99th percentile of the delay, and the node's own time, all in ms."""
    delays.clear()
    start, own = time.monotonic(), set()
    for index in range(int(rate * seconds)):
        message = image_message(IMAGES[index % len(IMAGES)], 0)
        time.sleep(max(start + index / rate - time.monotonic(), 0))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.monotonic_ns(), 10**9)
        camera.publish(message)
        if index > 2 * rate:
            own.add(rig.diagnostics["processing_ms"])
    time.sleep(0.5)
    return *np.percentile(delays, [50, 99]), np.median(list(own))


with Rig(SCRATCH) as rig:
    delays = []
    camera = rig.node.create_publisher(Image, "image", 10)
    rig.node.create_subscription(
        Matches, "matches", lambda m: delays.append((time.monotonic_ns() - stamp_of(m)) / 1e6), 10
    )
    started = time.monotonic()
    rig.spawn()
    while not delays:
        camera.publish(image_message(IMAGES[0], 0))
        time.sleep(1 / 30)
    print(f"start to first result: {time.monotonic() - started:.2f} s")
    rig.wait(lambda: rig.diagnostics)
    median, p99, own = stream(rig, camera, delays, 20, 15)
    print(f"20 Hz: delay {median:.1f} ms (p99 {p99:.1f}), {median - own:.1f} over the core's own")
    print(f"memory: {rig.diagnostics['memory_mb']:.0f} MB")
    rate = 3000 / own
    median, p99, own = stream(rig, camera, delays, rate, 10)
    print(f"{rate:.0f} Hz: delay {median:.1f} ms (p99 {p99:.1f}); a frame takes {own:.1f} ms")
    print(f"sustained: {len(delays) / 10:.0f} frames a second")
