"""`make demo`. With a source, it runs the real nodes and the player, on this machine only."""

import os
import random
import signal
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from superpoint_core.backends.registry import kind_of
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.programs import options as shared
from superpoint_core.programs.running import run_guarded
from superpoint_core.sources import demo
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import DEMO, open_source
from superpoint_core.sources.trajectories import Trajectory, read_trajectory
from superpoint_ros import demo_building
from superpoint_ros.startup import run_with_ros


def private_ros_environment() -> dict[str, str]:
    """Loopback only, on a domain that a running robot is unlikely to use."""
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(random.randint(50, 99)),
    } | ({"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {})


@contextmanager
def running_node(
    *parameters: str, module: str = "superpoint_ros"
) -> Iterator["subprocess.Popen[bytes]"]:
    arguments = [word for parameter in parameters for word in ("-p", parameter)]
    node = subprocess.Popen([sys.executable, "-m", module, "--ros-args", *arguments])
    try:
        yield node
    finally:
        node.send_signal(signal.SIGINT)
        node.wait()


def _truth(name: str, source: Source) -> Trajectory | None:
    if source.ground_truth:
        return read_trajectory(source.ground_truth, source)
    return Trajectory(*demo.true_path()) if name == DEMO and not Path(name).exists() else None


def _run() -> int:
    arguments = list(filter(None, sys.argv[1:]))  # make passes an empty source
    parser = ArgumentParser(description=__doc__)
    text = f"{shared.SOURCE_HELP}; with none, a rendered building is mapped and localised in"
    parser.add_argument("source", nargs="?", help=text)
    shared.add_settings(parser, BackendSettings, "back-end")
    shared.add_settings(parser, SourceSettings, "source")
    if sys.argv[1:2] in ([], [""]):
        return demo_building.run(arguments)
    options = parser.parse_args(arguments)
    options.source = options.source or DEMO
    backend = shared.settings_from(options, BackendSettings)
    settings = shared.settings_from(options, SourceSettings)
    if options.source == DEMO and settings.mode == "auto":
        settings = settings.changed(mode="stereo")
    source = open_source(options.source, settings)
    os.environ.update(private_ros_environment())
    pictures = (Path("out") / f"demo{f'-{n}' if n else ''}.png" for n in count())
    picture = next(path for path in pictures if not path.exists())
    play = [
        sys.executable,
        "-m",
        "superpoint_ros.player",
        options.source,
        *shared.as_flags(settings),
    ]
    play += ["--stats", "--wait", "60", "--picture", str(picture)]
    with running_node(f"mode:={source.mode}") as frontend:
        if source.mode not in kind_of(backend).modes:
            return subprocess.call(play)
        parameters = [f"{name}:={value}" for name, value in backend.given().items()]
        parameters += [f"mode:={source.mode}", "lossless:=true"]
        with running_node(*parameters, module="superpoint_ros.slam") as node:
            drawing = picture.with_stem(f"{picture.stem}-path")
            watched = (frontend, node, play, _truth(options.source, source), source.mode, drawing)
            return run_with_ros("superpoint_ros.slam.watching", *watched)


if __name__ == "__main__":
    sys.exit(run_guarded(_run))
