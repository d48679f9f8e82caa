"""Run the front-end and a back-end on a camera.

ros2 launch superpoint_ros slam.launch.py backend:=orbslam3 image:=/camera/image_raw rviz:=true
"""

from pathlib import Path
from typing import Any

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from superpoint_ros import launching
from superpoint_ros.launch_arguments import (
    BACKEND_SETTINGS,
    FRONTEND_DEFAULTS,
    SETTINGS,
    is_true,
)


def _rviz(context: LaunchContext) -> Node:
    config = Path(__file__).resolve().parents[1] / "config" / "slam.rviz"
    fixed_frame = launching.argument(context, "map_frame") or "map"
    simulated = is_true("use_sim_time", launching.argument(context, "use_sim_time") or "false")
    tf = launching.argument(context, "tf_namespace")
    topics = ("tf", "tf_static") if tf else ()
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(config), "-f", fixed_frame],
        parameters=[{"use_sim_time": simulated}],
        namespace=launching.argument(context, "namespace"),
        remappings=[(f"/{topic}", f"{tf.rstrip('/')}/{topic}") for topic in topics],
    )


def generate_launch_description() -> LaunchDescription:
    own = {name: text for name, text in BACKEND_SETTINGS.items() if name not in SETTINGS}
    declared = [
        *launching.declare(own | {"rviz": "true to show the results in RViz"}, rviz="false"),
        *launching.node_arguments(__file__),
    ]

    def start(context: LaunchContext) -> list[Any]:
        launching.check_names(context, __file__, declared)
        defaults = FRONTEND_DEFAULTS.get(launching.argument(context, "backend"))
        of_backend = [*BACKEND_SETTINGS, "output_reliability", "use_sim_time"]
        nodes = [
            launching.node_of(context, "frontend", SETTINGS, defaults),
            launching.node_of(context, "backend", of_backend),
        ]
        shown = [_rviz(context)] if is_true("rviz", launching.argument(context, "rviz")) else []
        return [*launching.stop_with(*nodes) * launching.is_on_its_own(__file__), *nodes, *shown]

    return LaunchDescription([*declared, OpaqueFunction(function=start)])
