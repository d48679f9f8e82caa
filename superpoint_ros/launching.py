"""What the two launch files share."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

_TOPICS = {
    "image": "image",
    "camera_info": "camera_info",
    "right_image": "right/image",
    "right_camera_info": "right/camera_info",
    "depth": "depth",
}
# Left empty, each of these keeps the value in the parameter file.
_PARAMETERS = {
    "mode": "mono, stereo or rgbd",
    "engine": "auto, openvino, torch or tensorrt",
    "precision": "auto, fp32, fp16 or int8",
    "weights": "a weights file",
    "max_keypoints": "most keypoints a frame",
    "image_transport": "auto, raw or compressed",
    "rectified": "true if the images are already rectified",
    "vins_layout": "none, mono or fusion",
    "lossless": "true to queue frames instead of dropping them",
    "use_sim_time": "true to follow /clock",
}


def node_arguments(launch_file: str) -> list[Any]:
    defaults = Path(launch_file).resolve().parents[1] / "config" / "frontend.yaml"
    declared = [
        ("namespace", "", "namespace of the node and its relative topics"),
        ("params_file", str(defaults), "parameter file"),
        *((name, topic, f"topic to use for {topic}") for name, topic in _TOPICS.items()),
        *((name, "", text) for name, text in _PARAMETERS.items()),
    ]
    return [DeclareLaunchArgument(n, default_value=d, description=text) for n, d, text in declared]


def argument(context: Any, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def wiring(context: Any) -> dict[str, Any]:
    """The namespace and remappings, for the node and the player alike."""
    remappings = [(topic, argument(context, name)) for name, topic in _TOPICS.items()]
    return {"namespace": argument(context, "namespace"), "remappings": remappings}


def frontend_node(context: Any, **forced: Any) -> Any:
    parameters = Path(argument(context, "params_file")).expanduser()
    if not parameters.is_file():  # launch_ros would only warn, and run with the defaults
        raise FileNotFoundError(f"params_file {parameters} does not exist")
    # The settings read numbers and booleans from text; only rclpy's own parameter needs its type.
    given: dict[str, Any] = {n: value for n in _PARAMETERS if (value := argument(context, n))}
    if "use_sim_time" in given:
        given["use_sim_time"] = given["use_sim_time"].lower() == "true"
    return Node(
        package="superpoint_ros",
        executable="frontend",
        parameters=[str(parameters), given | forced],
        output="screen",
        **wiring(context),
    )
