"""The tables of docs/speed.md: python -m benchmarks.speed [scenes] [variants]

ORB and the front-end take turns on each frame, so that both see the same machine and cold caches.
"""

import os
import sys
from dataclasses import replace
from time import perf_counter, process_time
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks import SEQUENCES, walks
from superpoint_core import Extractor, Tracker
from superpoint_core.evaluation import rooms
from superpoint_core.geometry.cameras import Camera
from superpoint_core.native import calling

WARM_UP = 2  # frames
FULL_HD = Camera.pinhole((1920, 1080), (1440, 1440, 959.5, 539.5))


def read(folder, pattern, frames=slice(None)):
    paths = sorted(folder.glob(pattern))[frames]
    assert paths, f"{folder} has no {pattern}"
    return (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths)


def euroc(frames):
    return read(walks.WHOLE / "euroc_mh01", "**/cam0/data/*", frames)


def redkitchen(frames=slice(None)):
    return read(walks.WHOLE / "redkitchen", "*.color.*", frames)


SCENES = {
    "euroc_mh01, moving": lambda: euroc(slice(300)),
    "euroc_mh01, standing": lambda: euroc(slice(450, 600)),
    "redkitchen": redkitchen,
    "fr1_rpy": lambda: read(walks.WHOLE / "fr1_rpy", "rgb/*"),
    "1920×1080, rendered": lambda: replace(
        rooms.walks()["photographs, sideways"], camera=FULL_HD
    ).images(),
    "kitti_06": lambda: read(SEQUENCES / "kitti_06", "**/image_0/*"),
}
# The kernels' build, if not this CPU's own, and the extractor's settings.
VARIANTS = {
    "`small`": ("", {}),
    **{f"`small`, {build} kernels": (build, {}) for build in calling.usable_builds()[1:-1]},
    "`tiny`": ("", {"weights": "tiny"}),
    "`base`": ("", {"weights": "base"}),
    "OpenVINO, INT8": ("", {"engine": "openvino"}),
    "OpenVINO, FP32": ("", {"precision": "fp32"}),
    "`small`, all cores": ("", {"threads": 0}),
}


def timed(work, *arguments):
    """Its result, and its CPU time and waiting time in ms."""
    cpu, wall = process_time(), perf_counter()
    result = work(*arguments)
    return result, np.array([process_time() - cpu, perf_counter() - wall]) * 1000


def measure(images, **settings):
    """For each frame: the times of each part, the matches, and whether `auto` ran the network."""
    orb, extractor = cv2.ORB_create(1000), Extractor(**{"threads": 1} | settings)
    always, auto, frames = Tracker(), Tracker(detect="auto"), []
    for image in images:
        frame = {"orb": timed(orb.detectAndCompute, image, None)[1]}
        (features, matches), frame["auto"] = timed(auto.track, image, extractor)
        frame |= {"detected": features.is_detected, "matches of auto": len(matches)}
        features, frame["extraction"] = timed(extractor, image)
        (_, matches), frame["tracking"] = timed(always.update, features)
        frame |= {"always": frame["extraction"] + frame["tracking"], "matches": len(matches)}
        frames.append(frame)
    return {name: np.array([each[name] for each in frames[WARM_UP:]]) for name in frames[0]}


def over_orb(run, *parts):
    """Mean CPU times, from which the printed ratios follow."""
    orb, *times = (round(run[part][:, 0].mean(), 1) for part in ("orb", *parts))
    return [f"{orb:.1f}", *(f"{each:.1f} ({each / orb:.2f})" for each in times)]


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def heading(*cells):
    row("", *cells)
    print("|---" * (len(cells) + 1) + "|")


def scenes():
    pairs = "Matches, `auto` and `always`", "p99, `auto` and `always`"
    heading("ORB", "`auto`", "`always`", "Its tracking", "Network runs", *pairs)
    for name, images in SCENES.items():
        run = measure(images())
        row(
            name,
            *over_orb(run, "auto", "always", "tracking"),
            f"{run['detected'].mean():.0%}",
            ", ".join(f"{run[part].mean():.0f}" for part in ("matches of auto", "matches")),
            ", ".join(f"{np.percentile(run[part][:, 0], 99):.0f}" for part in ("auto", "always")),
        )


def variants():
    heading("ORB", "`auto`", "`always`", "Extraction", "Wait, `auto`", "Wait, `always`")
    images = list(redkitchen(slice(150)))
    for name, (build, settings) in VARIANTS.items():
        with patch.dict(os.environ, {"SUPERPOINT_KERNELS": build} if build else {}):
            calling.library.cache_clear()
            run = measure(images, **settings)
        waits = (f"{run[part][:, 1].mean():.1f}" for part in ("auto", "always"))
        row(name, *over_orb(run, "auto", "always", "extraction"), *waits)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    print(f"Kernels: {os.environ.get('SUPERPOINT_KERNELS') or calling.usable_builds()[-1]}")
    for part in sys.argv[1:] or ("scenes", "variants"):
        print()
        {"scenes": scenes, "variants": variants}[part]()
