import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from rosbags.highlevel import AnyReader

from launch import LaunchDescription


def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    parameters = Path(folder.name) / "robot.yaml"
    parameters.write_text("/**:\n  ros__parameters:\n    max_keypoints: 123\n")
    arguments = {"namespace": "robot", "image": "/eye", "params_file": str(parameters)}
    path = get_package_share_path("superpoint_ros") / "launch" / "frontend.launch.py"
    launched = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return LaunchDescription([launched, ReadyToTest()]), {"folder": folder}


class Running(unittest.TestCase):
    def test_namespace_topic_and_parameters_take_effect(self, folder):
        bag = Path(folder.name) / "bag"
        play = ["play", "demo", "--max-frames", "3", "--wait", "60", "--record", str(bag)]
        wiring = ["--ros-args", "-r", "__ns:=/robot", "-r", "image:=/eye"]
        subprocess.run([sys.executable, "-m", "superpoint_core", *play, *wiring], check=True)
        with AnyReader([bag]) as reader:
            features = reader.messages(reader.topics["/features"].connections)
            counts = {len(reader.deserialize(data, c.msgtype).scores) for c, _, data in features}
        self.assertEqual(counts, {123})


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_clean_exit(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
