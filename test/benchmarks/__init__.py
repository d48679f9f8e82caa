"""The measurements behind the manual's figures. From `test/`: python -m benchmarks.NAME"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from support import DATA, SUPERPOINT

from superpoint_ros.demo import private_ros_environment

os.environ.update(private_ros_environment(), ORT_DISABLE_TELEMETRY="1")
SEQUENCES = DATA / "sequences"
_scratch = TemporaryDirectory()
SCRATCH = Path(_scratch.name)
# A process inherits its parent's peak memory, so a small one in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def superpoint(*arguments):
    """Run a command and return its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, *SUPERPOINT, *map(str, arguments)]
    return int(subprocess.check_output(command)) * 1024 / 1e6


def track(source, *flags):
    """The folder of results and its summary."""
    out = SCRATCH / "track"
    superpoint("track", source, "--out", out, "--overwrite", *flags)
    return out, json.loads((out / "summary.json").read_text())
