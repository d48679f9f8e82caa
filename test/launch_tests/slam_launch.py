import subprocess
import sys
import time
import unittest

import launch_testing
import rclpy
from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from launch import LaunchDescription
from superpoint_core.sources import demo

FRAMES = 15


def generate_test_description():
    arguments = {"namespace": "robot", "mode": "rgbd", "lossless": "true", "odom_frame": "start"}
    arguments |= {"tf_namespace": "/body", "publish_map_tf": "false", "imu": "off"}
    path = get_package_share_path("superpoint_ros") / "launch" / "slam.launch.py"
    launched = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return LaunchDescription([launched, ReadyToTest()])


class Running(unittest.TestCase):
    def test_the_odometry_follows_the_camera(self, proc_output):
        proc_output.assertWaitFor("ready: graph", timeout=60)
        rclpy.init()
        node, heard = rclpy.create_node("listener"), []
        node.create_subscription(Odometry, "/robot/odometry", heard.append, 100)
        links = []
        node.create_subscription(TFMessage, "/body/tf", lambda m: links.extend(m.transforms), 100)
        play = ["play", "demo", "--mode=rgbd", f"--max-frames={FRAMES}", "--lockstep", "--wait=60"]
        command = [
            sys.executable,
            "-m",
            "superpoint_core",
            *play,
            "--ros-args",
            "-r",
            "__ns:=/robot",
        ]
        subprocess.run(command, check=True)
        deadline = time.monotonic() + 60
        while min(len(heard), len(links)) < FRAMES and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.1)
        rclpy.shutdown()
        self.assertEqual([message.header.frame_id for message in heard], ["start"] * FRAMES)
        frames = [(link.header.frame_id, link.child_frame_id) for link in links]
        self.assertEqual(frames, [("start", "camera_link")] * FRAMES)
        to_the_right = demo.pose_at(FRAMES - 1)[0, 3]
        self.assertAlmostEqual(heard[-1].pose.pose.position.y, -to_the_right, delta=0.01)


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_clean_exit(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
