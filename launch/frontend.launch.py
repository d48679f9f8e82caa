"""Run the front-end on a camera: ros2 launch superpoint_ros frontend.launch.py image:=/cam/image"""

from typing import Any

from launch.actions import OpaqueFunction

from launch import LaunchContext, LaunchDescription
from superpoint_ros import launching


def generate_launch_description() -> LaunchDescription:
    declared = launching.node_arguments(__file__)

    def start(context: LaunchContext) -> list[Any]:
        launching.check_names(context, __file__, declared)
        node = launching.frontend_node(context)
        # In a larger launch, whether a failed node ends the rest is not ours to say.
        return [*launching.stop_with(node) * launching.is_on_its_own(__file__), node]

    return LaunchDescription([*declared, OpaqueFunction(function=start)])
