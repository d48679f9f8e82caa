"""Enough of `launch` and `launch_ros`, which have no wheels, to turn a launch file into commands.

`launch_tests/` runs the same files under the real packages.
"""

import json
import runpy
import sys
from types import SimpleNamespace

from support import ROOT

_MODULES = {
    "frontend": "superpoint_ros",
    "backend": "superpoint_ros.slam",
    "play": "superpoint_ros.player",
}


def _record(kind):
    return lambda *values, **fields: SimpleNamespace(kind=kind, values=values, **fields)


def _modules(warnings):
    def configuration(name):
        return SimpleNamespace(perform=lambda context: context.launch_configurations[name])

    def declare(name, default_value=None, description=""):
        return SimpleNamespace(kind="argument", name=name, default=default_value)

    actions = {
        name: _record(name) for name in ("OpaqueFunction", "RegisterEventHandler", "Shutdown")
    }
    return {
        "launch": {"LaunchDescription": list, "LaunchContext": object},
        "launch.actions": actions | {"DeclareLaunchArgument": declare},
        "launch.event_handlers": {"OnProcessExit": _record("OnProcessExit")},
        "launch.logging": {"get_logger": lambda _: SimpleNamespace(warning=warnings.append)},
        "launch.substitutions": {"LaunchConfiguration": configuration},
        "launch_ros.actions": {"Node": _record("node")},
    }


def launch(monkeypatch, folder, name, included=False, **arguments):
    """Each program's command line, by its executable; and the launch's warnings."""
    warnings = []
    with monkeypatch.context() as patch:
        for module, names in _modules(warnings).items():
            patch.setitem(sys.modules, module, SimpleNamespace(**names))
        launched = ["other", "robot.launch.py"] if included else ["superpoint_ros", name]
        patch.setattr(sys, "argv", ["ros2", "launch", *launched])
        try:
            actions = runpy.run_path(ROOT / "launch" / name)["generate_launch_description"]()
            defaults = {action.name: action.default for action in actions[:-1]}
            given = {key: str(value) for key, value in arguments.items()}
            started = actions[-1].function(SimpleNamespace(launch_configurations=defaults | given))
        finally:  # it holds on to the doubles
            for module in ("launching", "slam_launching"):
                sys.modules.pop(f"superpoint_ros.{module}", None)
                vars(sys.modules["superpoint_ros"]).pop(module, None)
    nodes = (action for action in started if action.kind == "node")
    return {node.executable: _command(node, folder) for node in nodes}, warnings


def _command(node, folder):
    module = _MODULES.get(node.executable)
    words = [sys.executable, "-m", module] if module else [node.executable]
    words += [*getattr(node, "arguments", []), "--ros-args"]
    words += ["-r", f"__ns:=/{node.namespace.lstrip('/')}"]
    for index, source in enumerate(getattr(node, "parameters", [])):
        if isinstance(source, dict):
            values, source = source, folder / f"{node.executable}{index}.yaml"
            source.write_text(f"/**:\n  ros__parameters: {json.dumps(values)}\n")
        words += ["--params-file", str(source)]
    for old, new in getattr(node, "remappings", []):
        words += ["-r", f"{old}:={new}"]
    return words
