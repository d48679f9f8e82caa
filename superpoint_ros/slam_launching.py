"""What the launch files for mapping and localising share. Like `launching`, it needs no core."""

from pathlib import Path
from typing import Any

from launch.actions import OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node

from superpoint_ros import launching
from superpoint_ros.launch_arguments import (
    BACKEND_SETTINGS,
    FRONTEND_DEFAULTS,
    SETTINGS,
    is_true,
    stored_backend,
)

DEFAULT_BACKEND = "graph"
_OF_THE_FRONTEND = (
    "calibration",
    "right_calibration",
    "input_reliability",
    "output_reliability",
    "use_sim_time",
)
_SECONDS_TO_SAVE = "120"  # before launch sends a harder signal


def both_nodes(
    launch_file: str, required: list[Any], unused: tuple[str, ...] = (), **forced: Any
) -> list[Any]:
    """The launch description's actions. `forced` are the back-end's parameters that it fixes."""
    left_out = {*SETTINGS, *unused, *forced, *(argument.name for argument in required)}
    own = {name: text for name, text in BACKEND_SETTINGS.items() if name not in left_out}
    if "backend" in own:
        own["backend"] += f" Left empty, it is the parameter file's, or else {DEFAULT_BACKEND}."
    declared = [
        *required,
        *launching.declare(own | {"rviz": "true to show the results in RViz"}, rviz="false"),
        *launching.node_arguments(launch_file),
    ]
    names = [each.name for each in declared if each.name in {*BACKEND_SETTINGS, *_OF_THE_FRONTEND}]

    def start(context: Any) -> list[Any]:
        launching.check_names(context, launch_file, declared)
        is_on_its_own, passed = launching.is_on_its_own(launch_file), list(names)
        if launching.argument(context, "map").endswith((".yaml", ".yml")):
            text = "map must be a .spmap file, not an occupancy grid's YAML"
            if is_on_its_own or required:
                raise ValueError(text)
            # Nav2's launch files have an argument of this name, and an included file sees it.
            get_logger("superpoint_ros").warning(f"{text}, so it is left to other nodes")
            passed.remove("map")
        backend = forced.get("backend") or launching.argument(context, "backend")
        backend = backend or stored_backend(launching.parameter_file(context)) or DEFAULT_BACKEND
        defaults = {"detect": "auto"} | FRONTEND_DEFAULTS.get(backend, {})
        nodes = [
            launching.node_of(context, "frontend", SETTINGS, defaults),
            launching.node_of(
                context,
                "backend",
                passed,
                {"backend": DEFAULT_BACKEND},
                forced,
                sigterm_timeout=_SECONDS_TO_SAVE,
            ),
        ]
        is_shown = is_true("rviz", launching.argument(context, "rviz"))
        shown = [_rviz(context, launch_file)] if is_shown else []
        return [*launching.stop_with(*nodes) * is_on_its_own, *nodes, *shown]

    return [*declared, OpaqueFunction(function=start)]


def _rviz(context: Any, launch_file: str) -> Any:
    config = Path(launch_file).resolve().parents[1] / "config" / "slam.rviz"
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
