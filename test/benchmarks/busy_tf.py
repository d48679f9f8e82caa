"""The share of a core that the back-end node spends on listening to a busy /tf."""

import os
import time
from pathlib import Path

from support.tf2_messages import use_built_tf2_msgs

use_built_tf2_msgs()

from support.robot import Robot, drive, stamp_at
from support.ros_rig import Rig
from support.trees import DESCRIPTION, link
from tf2_msgs.msg import TFMessage

from benchmarks import SCRATCH
from superpoint_ros.slam.tf_topics import tf_message

SECONDS = 5


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


with Rig(SCRATCH) as rig:
    robot = Robot(rig).describe(*DESCRIPTION).start()
    robot.show_all(drive())
    robot.last("odom", "base_link", stamp_at(0))
    rig.node.destroy_subscription(robot.subscription)
    publisher = rig.node.create_publisher(TFMessage, "tf", 100)
    for rate, joints in ((1, 1), (50, 10), (200, 30)):
        names = [f"joint_{index}" for index in range(joints)]
        messages = [
            tf_message([link("base_link", name, stamp=at) for name in names])
            for at in range(rate * SECONDS)
        ]
        start, before = time.monotonic(), cpu_seconds(rig.process)
        for index, message in enumerate(messages):
            publisher.publish(message)
            time.sleep(max(start + (index + 1) / rate - time.monotonic(), 0))
        share = (cpu_seconds(rig.process) - before) / (time.monotonic() - start)
        print(f"{joints} links at {rate} Hz: {share:.1%} of a core")
