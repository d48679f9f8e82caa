"""`superpoint bench` against ORB by scene, threads, instruction set, precision, load and size."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import numpy as np

from benchmarks import SCRATCH, SEQUENCES, superpoint, walks
from superpoint_core.native.calling import usable_builds


@contextmanager
def one_core_taken():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def figures(arguments):
    path = SCRATCH / "bench.json"
    superpoint("bench", *arguments, "--peers", "orb", "--json", path, "--overwrite")
    report = json.loads(path.read_text())
    ours, orb, stages = *report["results"].values(), report["stages_ms"]
    times = ours["median_ms"], ours["p99_ms"], stages["network"], stages["tracking"]
    return *times, orb["median_ms"], orb["superpoint_over_this"], report["peak_memory_mb"]


REPEATS = 5
KITCHEN = SCRATCH / "redkitchen"  # its colour frames alone
KITCHEN.mkdir()
for frame in (walks.WHOLE / "redkitchen").glob("*.color.*"):
    (KITCHEN / frame.name).symlink_to(frame.resolve())
RUNS = {
    "default": ([KITCHEN], nullcontext()),
    "every 5th frame": ([SEQUENCES / "redkitchen"], nullcontext()),
    "fr1_rpy": ([walks.WHOLE / "fr1_rpy"], nullcontext()),
    "one thread": ([KITCHEN, "--threads", 1], nullcontext()),
    "one core taken": ([KITCHEN], one_core_taken()),
    "tiny": ([KITCHEN, "--weights", "tiny"], nullcontext()),
    "base": ([KITCHEN, "--weights", "base"], nullcontext()),
    "OpenVINO, INT8": ([KITCHEN, "--engine", "openvino"], nullcontext()),
    "OpenVINO, FP32": ([KITCHEN, "--precision", "fp32"], nullcontext()),
    "1280x720": ([KITCHEN, "--size", "1280x720", "--frames", 12], nullcontext()),
    "1920x1080": ([KITCHEN, "--size", "1920x1080", "--frames", 8], nullcontext()),
}
for build in usable_builds()[1:-1]:  # narrower than this CPU's own
    limited = patch.dict(os.environ, SUPERPOINT_KERNELS=build)
    RUNS |= {
        f"{name}, {build}": ([KITCHEN, "--weights", name], limited) for name in ("tiny", "small")
    }
# ORB's time follows the number of corners in view.
SCENES = ("euroc_mh01", "kitti_06")
RUNS |= {name: ([SEQUENCES / name, "--size", "640x480"], nullcontext()) for name in SCENES}

print("| | Extraction | p99 | Network | Tracking | ORB | Over ORB | Peak MB |")
for name, (arguments, condition) in RUNS.items():
    with condition:
        *times, ratio, memory = np.median([figures(arguments) for _ in range(REPEATS)], axis=0)
    cells = [*(f"{value:.1f}" for value in times), f"{ratio:.2f}", f"{memory:.0f}"]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
