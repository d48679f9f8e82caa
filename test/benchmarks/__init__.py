"""The measurements behind the manual's figures. From `test/`: python -m benchmarks.NAME"""

import json
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from support import DATA, SUPERPOINT

from superpoint_ros.demo import private_ros_environment

os.environ.update(private_ros_environment(), ORT_DISABLE_TELEMETRY="1")
SEQUENCES = DATA / "sequences"
_scratch = TemporaryDirectory()
SCRATCH = Path(_scratch.name)


def superpoint(*arguments):
    """Run a command and return its peak memory in MB."""
    command = [*SUPERPOINT, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_maxrss * 1024 / 1e6


def track(source, *flags):
    """The folder of results and its summary."""
    out = SCRATCH / "track"
    superpoint("track", source, "--out", out, "--overwrite", *flags)
    return out, json.loads((out / "summary.json").read_text())
