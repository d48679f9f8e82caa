"""What the launch files share.

`ros2 launch` runs under the system's Python, which may lack our dependencies. So this imports
nothing of the core, and passes settings on as text for the node to check.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from superpoint_ros.launch_arguments import (
    SETTINGS,
    TOPICS,
    is_launched_directly,
    misspelt,
    typed_parameters,
)


def declare(descriptions: dict[str, str], **defaults: str) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=defaults.get(name, ""), description=text)
        for name, text in descriptions.items()
    ]


def node_arguments(launch_file: str) -> list[Any]:
    """Left empty, a setting keeps the value in the parameter file."""
    defaults = Path(launch_file).resolve().parents[1] / "config" / "frontend.yaml"
    wires = {
        "namespace": "namespace of the node and its relative topics",
        "params_file": "parameter file",
        **{name: f"topic to use for {topic}" for name, topic in TOPICS.items()},
    }
    return declare(wires | SETTINGS, params_file=str(defaults), **TOPICS)


def is_on_its_own(launch_file: str) -> bool:
    return is_launched_directly(sys.argv, launch_file)


def check_names(context: Any, launch_file: str, declared: list[Any]) -> None:
    """A file that includes ours shares its arguments with it, so then a stranger is no error."""
    known = [action.name for action in declared]
    on_its_own = is_on_its_own(launch_file)
    for problem in misspelt(context.launch_configurations, known, on_its_own):
        if on_its_own:
            raise ValueError(problem)
        get_logger("superpoint_ros").warning(problem)


def argument(context: Any, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def wiring(context: Any) -> dict[str, Any]:
    """The namespace and remappings, for the node and the player alike."""
    remappings = [(topic, argument(context, name) or topic) for name, topic in TOPICS.items()]
    return {"namespace": argument(context, "namespace"), "remappings": remappings}


def parameter_file(context: Any) -> str:
    path = Path(argument(context, "params_file")).expanduser()
    if not path.is_file():  # launch_ros would only warn, and run with the defaults
        raise FileNotFoundError(f"params_file {path} does not exist")
    return str(path)


def node_of(
    context: Any,
    executable: str,
    names: Iterable[str],
    defaults: dict[str, Any] | None = None,
    forced: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """The file beats `defaults`, the arguments in `names` beat the file, and `forced` beats all."""
    given = typed_parameters({name: argument(context, name) for name in names})
    return Node(
        package="superpoint_ros",
        executable=executable,
        parameters=[*filter(None, [defaults]), parameter_file(context), given | (forced or {})],
        output="screen",
        **wiring(context),
        **options,
    )


def frontend_node(context: Any, **forced: Any) -> Any:
    return node_of(context, "frontend", SETTINGS, None, forced)


def stop_with(*programs: Any) -> list[Any]:
    """Ends the launch when one of them ends, and fails it if that one failed."""

    def finish(event: Any, context: Any) -> list[Any]:
        if event.returncode and not context.is_shutdown:  # raising makes the exit code non-zero
            raise RuntimeError(f"{event.process_name} failed; its message above has the cause")
        return [] if context.is_shutdown else [Shutdown(reason=f"{event.process_name} has ended")]

    return [RegisterEventHandler(OnProcessExit(target_action=p, on_exit=finish)) for p in programs]
