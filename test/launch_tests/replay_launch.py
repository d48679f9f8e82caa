import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.files import read_results, write_bag

from superpoint_core.sources import demo

FRAMES = 20


def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    images = [demo.render(demo.pose_at(index))[0] for index in range(FRAMES)]
    bag = write_bag(Path(folder.name) / "bag", {"/camera/image_raw": images})
    arguments = {"bag": str(bag), "out": f"{folder.name}/out", "max_keypoints": "200"}
    path = get_package_share_path("superpoint_ros") / "launch" / "replay.launch.py"
    launched = IncludeLaunchDescription(str(path), launch_arguments=arguments.items())
    return LaunchDescription([launched, ReadyToTest()]), {"folder": folder}


class Running(unittest.TestCase):
    def test_the_player_finishes(self, proc_output, proc_info):
        proc_output.assertWaitFor(f"{FRAMES} of {FRAMES} processed", timeout=120, stream="stdout")
        proc_info.assertWaitForShutdown(process="play", timeout=60)


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_every_frame_was_recorded(self, proc_info, folder):
        launch_testing.asserts.assertExitCodes(proc_info)
        features, matches = read_results(Path(folder.name) / "out")
        self.assertEqual([message.frame_index for message in features], list(range(FRAMES)))
        self.assertTrue(all(message.verified for message in matches[1:]))
        self.assertEqual({len(message.scores) for message in features}, {200})
