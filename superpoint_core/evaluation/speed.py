"""Time a frame, with every method taking turns so that all see the same machine."""

import os
import platform
import sys
from collections import defaultdict
from collections.abc import Callable
from time import perf_counter, process_time, sleep
from typing import Any

import cv2
import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.report import Report, Table
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.frontend.tracker import Tracker, TrackerSettings
from superpoint_core.memory import memory_mb

_ROUNDS = 5
_SETTLE_SECONDS = 0.1  # lets the previous method's worker threads stop spinning


def benchmark(images: list[Array], peers: str, settings: FrontendSettings) -> Report:
    extractor = StreamExtractor(**settings.only(ExtractorSettings))
    tracker = Tracker(**settings.only(TrackerSettings))
    features = [extractor(image) for image in images[:2]]
    tracker.update(features[0])
    tracker.update(features[-1])
    memory = memory_mb(peak=True)  # before any peer is loaded
    features = [extractor(image) for image in images]
    runs: dict[str, tuple[Callable[[Any], Any], list[Any]]] = {
        "superpoint": (extractor, images),
        "network": (extractor.run_network, images),
        "tracking": (tracker.update, features),
        "frontend": (lambda image: tracker.track(image, extractor), images),
    }
    others = open_methods(peers, settings) if peers else []
    runs |= {method.name: (method.timed, images) for method in others}
    if settings.threads:
        cv2.setNumThreads(settings.threads)
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(settings.threads)
    times: dict[str, list[float]] = defaultdict(list)
    cpu_times: dict[str, list[float]] = defaultdict(list)  # of all threads
    for _ in tqdm(range(_ROUNDS), "rounds", disable=None):
        for name, (run, inputs) in runs.items():
            sleep(_SETTLE_SECONDS)
            tracker.reset()
            run(inputs[0])
            for item in inputs[1:] or inputs:
                start, cpu_start = perf_counter(), process_time()
                run(item)
                times[name].append((perf_counter() - start) * 1000)
                cpu_times[name].append((process_time() - cpu_start) * 1000)
    cpu = {name: float(np.mean(values)) for name, values in cpu_times.items()}
    return _report(times, cpu, repr(extractor), images[0].shape, settings, memory)


def _report(
    times: dict[str, list[float]],
    cpu: dict[str, float],
    model: str,
    shape: tuple[int, ...],
    settings: FrontendSettings,
    memory: float,
) -> Report:
    ours = np.median(times["superpoint"])
    network, tracking = (np.median(times.pop(name)) for name in ("network", "tracking"))
    stages = {"network": network, "decoding": ours - network, "tracking": tracking}
    waits = times.pop("frontend")
    frontend = {
        "cpu_ms": cpu["frontend"],
        "mean_ms": np.mean(waits),
        "p99_ms": np.percentile(waits, 99),
    }
    frontend |= {f"cpu_over_{name}": cpu["frontend"] / cpu[name] for name in list(times)[1:]}
    results = {
        name: {
            "median_ms": np.median(values),
            "p99_ms": np.percentile(values, 99),
            "frames_a_second": 1000 / np.mean(values),
            "superpoint_over_this": ours / np.median(values),
            "cpu_ms": cpu[name],
        }
        for name, values in times.items()
    }
    protocol = [
        f"{model}; {shape[1]}x{shape[0]}; threads: {settings.threads or 'default'}.",
        f"{platform.machine()}, {os.cpu_count()} cores; {len(times['superpoint'])} timings a "
        f"method in {_ROUNDS} turns. Peak memory before the peers were loaded: {memory:.0f} MB.",
    ]
    columns = ["method", "median ms", "p99 ms", "frames/s", "superpoint / this", "mean CPU ms"]
    stage_rows = [[name, value, value / ours] for name, value in stages.items()]
    tables = [
        Table("Image to features", columns, [[n, *r.values()] for n, r in results.items()]),
        Table("By stage", ["stage", "median ms", "share of extraction"], stage_rows),
        Table(
            f"Extraction and tracking, with detect {settings.detect}",
            [
                "mean CPU ms",
                "mean wait, ms",
                "p99 ms",
                *(f"CPU / {name}" for name in list(times)[1:]),
            ],
            [list(frontend.values())],
        ),
    ]
    data = {"results": results, "stages_ms": stages, "frontend": frontend, "peak_memory_mb": memory}
    return Report("Speed", protocol, data, tables)
