"""`make demo`: the real node and the player as two processes, on this machine only."""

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

from superpoint_core.programs import options as shared
from superpoint_core.programs.running import run_guarded
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.opening import DEMO, open_source


def private_ros_environment() -> dict[str, str]:
    """Loopback only, on a domain that a running robot is unlikely to use."""
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(random.randint(50, 99)),
    } | ({"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {})


@contextmanager
def running_node(*parameters: str) -> Iterator["subprocess.Popen[bytes]"]:
    arguments = [word for parameter in parameters for word in ("-p", parameter)]
    node = subprocess.Popen([sys.executable, "-m", "superpoint_ros", "--ros-args", *arguments])
    try:
        yield node
    finally:
        node.send_signal(signal.SIGINT)
        node.wait()


def _run() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default=DEMO, help=shared.SOURCE_HELP)
    shared.add_settings(parser, SourceSettings, "source")
    options = parser.parse_args()
    mode = open_source(options.source, shared.settings_from(options, SourceSettings)).mode
    os.environ.update(private_ros_environment())
    pictures = (Path("out") / f"demo{f'-{n}' if n else ''}.png" for n in count())
    picture = next(path for path in pictures if not path.exists())
    play = [sys.executable, "-m", "superpoint_ros.player", *(sys.argv[1:] or [DEMO])]
    with running_node(f"mode:={mode}"):
        return subprocess.call([*play, "--stats", "--wait", "60", "--picture", str(picture)])


if __name__ == "__main__":
    sys.exit(run_guarded(_run))
