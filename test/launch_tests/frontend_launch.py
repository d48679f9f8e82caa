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
    parameters.write_text("/**:\n  ros__parameters:\n    max_keypoints: 999\n    border: 50\n")
    arguments = {"namespace": "robot", "image": "/eye/raw", "params_file": str(parameters)}
    arguments |= {"max_keypoints": "123", "lossless": "true", "best_size": "752x480"}
    path = get_package_share_path("superpoint_ros") / "launch" / "frontend.launch.py"
    launched = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return LaunchDescription([launched, ReadyToTest()]), {"folder": folder}


class Running(unittest.TestCase):
    def test_the_file_takes_effect_and_arguments_beat_it(self, folder):
        bag = Path(folder.name) / "bag"
        play = ["play", "demo", "--max-frames", "3", "--wait", "60", "--record", str(bag)]
        wiring = ["--ros-args", "-r", "__ns:=/robot", "-r", "image:=/eye/raw"]
        wiring += ["-r", "camera_info:=/eye/camera_info"]
        subprocess.run([sys.executable, "-m", "superpoint_core", *play, *wiring], check=True)
        with AnyReader([bag]) as reader:
            features = reader.messages(reader.topics["/features"].connections)
            messages = [reader.deserialize(data, c.msgtype) for c, _, data in features]
        self.assertEqual([len(message.scores) for message in messages], [123] * 3)
        self.assertGreaterEqual(min(messages[0].keypoints), 49)
        self.assertEqual(messages[0].intrinsics[0], 480)


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_clean_exit(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
