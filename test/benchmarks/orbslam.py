"""ORB-SLAM3 on our features beside the stock system: python -m benchmarks.orbslam [ROW ...]

`recovering` is the stock system with our recovery logic. `cpu_ms` is a frame's CPU time over all
threads and processes, with the features, and without reading images or the vocabulary.
"""

import json
import os
from argparse import ArgumentParser
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np
from matplotlib.figure import Figure

from benchmarks import SEQUENCES, walks
from superpoint_core.backends.registry import suited_to
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.contenders import Contender, StockContender
from superpoint_core.evaluation.stock_orbslam import StockOrbSlam
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings

BACKEND = BackendSettings.parse({"backend": "orbslam3"})
VARIANTS = {
    "stock": ("ORB, as it comes", "0.75"),
    "recovering": ("ORB, with our recovery logic", "0.45"),
    "ours": ("our features and coupling", "C2"),
}
BLACKOUT_EVERY, BLACKOUT_SECONDS, RECOVERY_SECONDS = 5, 1, 1


def every(step, walk, change=None):
    def make(random):
        frames, truth = walk()
        frames = frames[::step]
        return list(change(frames, random)) if change else frames, truth

    return make


def whole(name, count=0):
    return every(1, lambda: walks.sequence.__wrapped__(walks.WHOLE / name, count=count))


def one_camera(frames, _):
    return (replace(frame, depth=None) for frame in frames)


def phase(frame, first):
    """Seconds since the last blackout began; infinite before the first."""
    seconds = (frame.stamp - first.stamp) / NANOSECONDS
    return seconds % BLACKOUT_EVERY if seconds >= BLACKOUT_EVERY else np.inf


def with_blackouts(frames, random):
    for frame in frames:
        black = random.integers(0, 3, frame.image.shape, np.uint8)
        yield replace(frame, image=black) if phase(frame, frames[0]) < BLACKOUT_SECONDS else frame


ROWS = {
    "fr1_rpy/3": every(3, walks.fr1_rpy),
    "fr1_rpy/6": every(6, walks.fr1_rpy),
    "fr1_rpy/3/dark": every(3, walks.fr1_rpy, walks.dark),
    "fr1_rpy/3/blurred": every(3, walks.fr1_rpy, walks.blurred),
    "redkitchen/15": every(1, lambda: walks.redkitchen(15)),
    "redkitchen/25": every(1, lambda: walks.redkitchen(25)),
    **{f"flat_lower_{letter}": whole(f"flat_lower_{letter}") for letter in "abcd"},
    "kitti_06": every(1, lambda: walks.sequence(SEQUENCES / "kitti_06")),
    "euroc_mh01": every(1, lambda: walks.sequence(SEQUENCES / "euroc_mh01")),
    "fr1_rpy": every(1, walks.fr1_rpy),
    "redkitchen": every(1, walks.redkitchen),
    "redkitchen/5/mono": every(1, lambda: walks.redkitchen(5), one_camera),
    "tsukuba/mono": every(1, walks.tsukuba),
    "redkitchen/5/blackouts": every(1, lambda: walks.redkitchen(5), with_blackouts),
    "euroc_mh01/first_300": whole("euroc_mh01", 300),
    "redkitchen/first_300": every(1, lambda: walks.redkitchen(1, 300)),
}


def relocalised(frames, maps):
    """The share of blackouts after which it is soon back in the map that it had before."""
    phases = np.array([phase(frame, frames[0]) for frame in frames])
    back = []
    for start in np.flatnonzero(phases[1:] < phases[:-1]) + 1:
        count = np.argmax(np.r_[phases[start:], np.inf] > BLACKOUT_SECONDS + RECOVERY_SECONDS)
        after = slice(start, start + count)
        lit = np.array(maps[after])[phases[after] >= BLACKOUT_SECONDS]
        back.append(bool(maps[start - 1]) and maps[start - 1] in lit)
    return float(np.mean(back))


def cpu_seconds():
    """Of this process and its running children."""
    ticks = 0
    for child in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split():
        ticks += sum(map(int, Path(f"/proc/{child}/stat").read_text().split()[13:15]))
    return process_time() + ticks / os.sysconf("SC_CLK_TCK")


def run(frames, truth, variant, changes):
    first, stock = frames[0], variant != "ours"
    mode = "stereo" if first.right is not None else "mono" if first.depth is None else "rgbd"
    rate = NANOSECONDS / np.median(np.diff([frame.stamp for frame in frames]))
    settings = suited_to(BACKEND, FrontendSettings.parse({"detect": "auto"} | changes))  # as `slam`
    frontend, maps = Frontend(settings), []
    if stock:
        contender, calibrated = StockContender(settings, truth, mode, rate), frontend.process(first)
        contender._slam = StockOrbSlam(mode, settings.max_keypoints, rate, variant)
    else:
        contender = Contender(frontend, truth, BACKEND, mode, rate)
    path = contender.statistics.path
    with closing(contender):
        for frame in frames:
            lost = path.lost_frames
            if stock:
                contender.add(frame, replace(calibrated, grey=frame.image))
            else:
                contender.add(frontend.process(frame))
            maps.append(path.maps * (path.lost_frames == lost))
            if frame is first:
                start = cpu_seconds()
        cpu_ms = (cpu_seconds() - start) / (len(frames) - 1) * 1000
    summary = contender.statistics.summary() | {"cpu_ms": cpu_ms}
    if not all(frame.image.max() > 2 for frame in frames):
        summary["relocalised"] = relocalised(frames, maps)
    return summary


def draw(held, path):
    """`held` gives each variant's mean, least and most, for each row."""
    figure = Figure((10, 3.4), layout="constrained")
    axes, rows = figure.add_subplot(ylabel="share of frames held"), np.arange(len(held["ours"]))
    for place, (name, (label, colour)) in enumerate(VARIANTS.items()):
        mean, least, most = np.array(list(held[name].values())).T
        spread = np.abs([mean - least, most - mean]) if (most > least).any() else None
        axes.bar(rows + (place - 1) * 0.28, mean, 0.26, yerr=spread, label=label, color=colour)
        for row in rows[np.isnan(mean)]:
            axes.text(row + (place - 1) * 0.28, 0.02, "not run", rotation=90, ha="center", size=8)
    names = [row.replace("/", "\n1 frame in ", 1).replace("/", "\n") for row in held["ours"]]
    axes.set_xticks(rows, names, fontsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, title="ORB-SLAM3 on")
    figure.savefig(path, dpi=100)


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=list(VARIANTS))
    parser.add_argument("--settings", type=json.loads, default={}, help="the front-end's, in JSON")
    parser.add_argument("--picture", help="draw the rows' held frames to this file")
    options, held = parser.parse_args(), {name: {} for name in VARIANTS}
    for row in options.rows:
        walked = [ROWS[row](np.random.default_rng(seed)) for seed in range(options.runs)]
        for name in [options.only] if options.only else VARIANTS:
            runs = [run(*walk, name, options.settings) for walk in walked]
            figures, shares = [], [summary["held"] for summary in runs]
            held[name][row] = np.mean(shares), min(shares), max(shares)
            for key in ("held", "ate_m", "relocalised", "cpu_ms", "maps"):
                if values := [summary[key] for summary in runs if key in summary]:
                    spread = f" ({min(values):.3g}-{max(values):.3g})" * (len(values) > 1)
                    figures.append(f"{key} {np.mean(values):.3g}{spread}")
            print(f"{row:24}{name:11}", ", ".join(figures), flush=True)
    if options.picture:
        draw(held, options.picture)


if __name__ == "__main__":
    main()
