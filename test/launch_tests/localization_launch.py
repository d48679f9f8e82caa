import subprocess
import sys
import time
import unittest
from tempfile import TemporaryDirectory

import launch_testing
import rclpy
from ament_index_python import get_package_share_path
from geometry_msgs.msg import PoseWithCovarianceStamped
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest

from launch import LaunchDescription
from superpoint_core.sources import demo

FRAMES = 15
SUPERPOINT, SOURCE = [sys.executable, "-m", "superpoint_core"], ["demo", f"--max-frames={FRAMES}"]
SCRATCH = TemporaryDirectory()


def generate_test_description():
    out = f"{SCRATCH.name}/out"
    subprocess.run([*SUPERPOINT, "slam", *SOURCE, "--imu=off", "--out", out], check=True)
    arguments = {"namespace": "visitor", "map": f"{out}/map.spmap", "lossless": "true"}
    arguments |= {"map_frame": "office", "imu": "off"}
    path = get_package_share_path("superpoint_ros") / "launch" / "localization.launch.py"
    launched = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return LaunchDescription([launched, ReadyToTest()])


class Running(unittest.TestCase):
    def test_one_camera_is_found_in_the_map(self, proc_output):
        proc_output.assertWaitFor("ready: graph", timeout=60)
        rclpy.init()
        node, heard = rclpy.create_node("listener"), []
        node.create_subscription(PoseWithCovarianceStamped, "/visitor/pose", heard.append, 100)
        play = ["play", *SOURCE, "--mode=mono", "--lockstep", "--wait=60"]
        subprocess.run([*SUPERPOINT, *play, "--ros-args", "-r", "__ns:=/visitor"], check=True)
        true, deadline = -demo.pose_at(FRAMES - 1)[0, 3], time.monotonic() + 60
        while not (heard and abs(heard[-1].pose.pose.position.y - true) < 0.015):
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(node, timeout_sec=0.1)
        rclpy.shutdown()
        self.assertEqual(heard[-1].header.frame_id, "office")


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_clean_exit(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
