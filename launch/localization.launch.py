"""Find the robot in a saved map, which is never changed. One camera is enough.

ros2 launch superpoint_ros localization.launch.py map:=office.spmap image:=/camera/image_raw
"""

from launch.actions import DeclareLaunchArgument

from launch import LaunchDescription
from superpoint_ros.slam_launching import DEFAULT_BACKEND, both_nodes


def generate_launch_description() -> LaunchDescription:
    required = [DeclareLaunchArgument("map", description="the .spmap file to localise in")]
    unused = ("vocabulary", "map_save_period")
    return LaunchDescription(
        both_nodes(__file__, required, unused, backend=DEFAULT_BACKEND, localize=True)
    )
