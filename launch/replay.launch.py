"""Play a bag through the node, losing no frame, record the results, and stop.

ros2 launch superpoint_ros replay.launch.py bag:=my_bag out:=my_results
"""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from superpoint_ros import launching
from superpoint_ros.launch_arguments import is_true

_SOURCE_OPTIONS = {
    "topic": "the bag's image topic, if it has several",
    "right_topic": "the bag's right image topic; selects stereo",
    "depth_topic": "the bag's depth topic; selects RGB-D",
    "start": "seconds to skip",
    "max_frames": "stop after this many frames",
    "fps": "frame rate of a source that has no times",
    "rate": "speed; 0 is as fast as the node can",
}
# The player applies these to what it reads, so the node must not apply them again.
_FOR_THE_PLAYER = {
    "calibration": "",
    "right_calibration": "",
    "depth_scale": 0.0,
    "side_by_side": False,
    "registered": False,
    "imu": "auto",
}


def _player(context: LaunchContext, mode: str) -> Node:
    flags = [f"--mode={mode}"] * bool(mode)
    for name in (*_SOURCE_OPTIONS, *_FOR_THE_PLAYER, "sync_tolerance", "imu_calibration"):
        flag, text = name.replace("_", "-"), launching.argument(context, name)
        if text and _FOR_THE_PLAYER.get(name) is False:
            flags.append(f"--{flag}" if is_true(name, text) else f"--no-{flag}")
        elif text:
            flags.append(f"--{flag}={text}")
    node = f"{launching.argument(context, 'namespace').strip('/')}/frontend"
    flags += ["--config", launching.parameter_file(context), "--node", node]
    flags += ["--record", launching.argument(context, "out"), "--lockstep", "--clock", "--stats"]
    return Node(
        package="superpoint_ros",
        executable="play",
        # Long enough for the node to build a TensorRT engine first.
        arguments=[launching.argument(context, "bag"), *flags, "--wait", "1800"],
        output="screen",
        **launching.wiring(context),
    )


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument("bag", description="a bag, or any source of `superpoint play`"),
        *launching.declare({"out": "new folder to record to"}, out="superpoint_results"),
        *launching.declare(_SOURCE_OPTIONS, rate="0"),
        *launching.node_arguments(__file__),
    ]

    def start(context: LaunchContext) -> list[Any]:
        launching.check_names(context, __file__, declared)
        mode, right, depth, halves = (
            launching.argument(context, name)
            for name in ("mode", "right_topic", "depth_topic", "side_by_side")
        )
        stereo = right or is_true("side_by_side", halves or "false")
        mode = mode or ("stereo" if stereo else "rgbd" if depth else "")
        forced = _FOR_THE_PLAYER | {"lossless": True, "use_sim_time": True}
        node = launching.frontend_node(context, **forced, **{"mode": mode} if mode else {})
        player = _player(context, mode)
        return [*launching.stop_with(node, player), node, player]

    return LaunchDescription([*declared, OpaqueFunction(function=start)])
