"""The launch files' arguments, apart from `launch` itself. Standard library only."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

TOPICS = {
    "image": "image",
    "camera_info": "camera_info",
    "right_image": "right/image",
    "right_camera_info": "right/camera_info",
    "depth": "depth",
}
# Generated from the settings' declarations.
_DECLARED = json.loads(Path(__file__).with_name("settings.json").read_text())
SETTINGS: dict[str, str] = _DECLARED["frontend"] | {"use_sim_time": "true to follow /clock"}
BACKEND_SETTINGS: dict[str, str] = _DECLARED["backend"]
FRONTEND_DEFAULTS: dict[str, dict[str, Any]] = _DECLARED["frontend_defaults"]  # by back-end
_LAUNCHS_OWN = ("launch-prefix", "launch-prefix-filter", "log_level", "emulate_tty", "output")
_CLOSE, _ALIKE = 0.7, 0.85  # enough for a suggestion; to take a stranger for a slip


def typed_parameters(given: dict[str, str]) -> dict[str, Any]:
    """The node reads numbers and booleans from text; only ROS's own parameter needs its type."""
    parameters: dict[str, Any] = {name: text for name, text in given.items() if text}
    if "use_sim_time" in parameters:
        parameters["use_sim_time"] = is_true("use_sim_time", parameters["use_sim_time"])
    return parameters


def is_true(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not {text!r}")
    return text.lower() in ("true", "1")


def stored_backend(parameter_file: str) -> str:
    """The back-end that the file names, if any. It only chooses the front-end's defaults."""
    text = re.sub(r"#.*", "", Path(parameter_file).read_text(errors="replace"))
    found = set(re.findall(r"\bbackend[\"']?[ \t]*:[ \t]*[\"']?(\w+)", text))
    return found.pop() if len(found) == 1 else ""


def is_launched_directly(command: list[str], launch_file: str) -> bool:
    path = Path(launch_file)
    by_package = "superpoint_ros" in command and path.name in command
    return by_package or any(
        Path(word).resolve() == path.resolve() for word in command if len(word) < 256
    )


def misspelt(given: Iterable[str], known: list[str], all_are_ours: bool) -> Iterator[str]:
    for name in given:
        if name in known or name in _LAUNCHS_OWN or name.startswith(("sigterm_", "sigkill_")):
            continue
        nearest = difflib.get_close_matches(name, known, 1, _CLOSE if all_are_ours else _ALIKE)
        if nearest or all_are_ours:
            hint = f"; the nearest is {nearest[0]!r}" if nearest else "; --show-args lists ours"
            yield f"unknown launch argument {name!r}{hint}"
