"""Play a bag through the node, losing no frame, record the results, and stop.

ros2 launch superpoint_ros replay.launch.py bag:=my_bag out:=my_results
"""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from superpoint_ros.launching import argument, frontend_node, node_arguments, wiring

_SOURCE_OPTIONS = {
    "topic": "the bag's image topic, if it has several",
    "right_topic": "the bag's right image topic; selects stereo",
    "depth_topic": "the bag's depth topic; selects RGB-D",
    "calibration": "a calibration file, if the bag has no CameraInfo",
    "max_frames": "stop after this many frames",
}


def _finish(event: Any, context: LaunchContext) -> list[Shutdown]:
    if event.returncode and not context.is_shutdown:  # raising makes `ros2 launch` exit non-zero
        raise RuntimeError(f"{event.process_name} failed; its message above has the cause")
    return [Shutdown(reason="the replay has ended")]


def _start(context: LaunchContext) -> list[Any]:
    options = {name: argument(context, name) for name in ("mode", "rate", *_SOURCE_OPTIONS)}
    implied = "stereo" if options["right_topic"] else "rgbd" if options["depth_topic"] else ""
    options["mode"] = options["mode"] or implied
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items() if value]
    flags += ["--record", argument(context, "out"), "--lockstep", "--clock", "--stats"]
    player = Node(
        package="superpoint_ros",
        executable="play",
        # Long enough for the node to build a TensorRT engine first.
        arguments=[argument(context, "bag"), *flags, "--wait", "1800"],
        output="screen",
        **wiring(context),
    )
    forced = {"mode": options["mode"]} if options["mode"] else {}
    node = frontend_node(context, lossless=True, use_sim_time=True, **forced)
    handlers = [OnProcessExit(target_action=action, on_exit=_finish) for action in (node, player)]
    return [*map(RegisterEventHandler, handlers), node, player]


def generate_launch_description() -> LaunchDescription:
    declare = DeclareLaunchArgument
    return LaunchDescription(
        [
            declare("bag", description="a bag, or any source that `superpoint play` reads"),
            declare(
                "out", default_value="superpoint_results", description="new folder to record to"
            ),
            declare("rate", default_value="0", description="speed; 0 is as fast as the node can"),
            *(declare(n, default_value="", description=t) for n, t in _SOURCE_OPTIONS.items()),
            *node_arguments(__file__),
            OpaqueFunction(function=_start),
        ]
    )
