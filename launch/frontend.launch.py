"""Run the front-end on a camera: ros2 launch superpoint_ros frontend.launch.py image:=/cam/image"""

from launch.actions import OpaqueFunction

from launch import LaunchDescription
from superpoint_ros.launching import frontend_node, node_arguments


def generate_launch_description() -> LaunchDescription:
    node = OpaqueFunction(function=lambda context: [frontend_node(context)])
    return LaunchDescription([*node_arguments(__file__), node])
