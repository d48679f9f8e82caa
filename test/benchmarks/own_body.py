"""The robot's own body in view: how soon and how well it is masked, and what is masked wrongly.

python -m benchmarks.own_body [bodies] [others] [recordings] [passers] [--backend NAME...]
"""

from argparse import ArgumentParser
from contextlib import closing
from time import thread_time

import cv2
import numpy as np
from support import DATA, bodies

from benchmarks import SEQUENCES, own_body_scenes, walks
from superpoint_core.backends.registry import suited_to
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.contenders import Contender
from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.frontend.body.masking import BodyMasking
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.sources.colmap_models import find_paired_views
from superpoint_core.sources.image_files import read_image
from superpoint_core.sources.opening import open_source, readable_frames

_PARTS = ("bodies", "others", "recordings", "passers")
_PASSERS = range(200, 300)


class TimedMasking(BodyMasking):
    seconds = 0.0

    def _timed(self, step, *arguments):
        start, result = thread_time(), step(*arguments)
        self.seconds += thread_time() - start
        return result

    def watch(self, *arguments):
        self._timed(super().watch, *arguments)

    def without_body(self, *arguments):
        return self._timed(super().without_body, *arguments)


def frontend_with(backend=None, **settings):
    settings = FrontendSettings.parse({"threads": 1, **settings})
    return Frontend(suited_to(backend, settings) if backend else settings, lambda _: None)


def masked(frames):
    """The first frame with a mask or None, the last result, and milliseconds a frame."""
    frontend, first = frontend_with(), None
    frontend._body = TimedMasking()
    for result in map(frontend.process, frames):
        if first is None and result.found_mask is not None:
            first = result.index
    return first, result, 1000 * frontend._body.seconds / (result.index + 1)


def path(frames, truth, backend, mask_body):
    """The share of frames held, and the ATE in metres."""
    backend = BackendSettings.parse({"backend": backend})
    frontend = frontend_with(backend, mask_body=mask_body)
    mode = "rgbd" if frames[0].right is None else "stereo"
    rate = NANOSECONDS / (frames[1].stamp - frames[0].stamp)
    with closing(Contender(frontend, truth, backend, mode, rate)) as contender:
        for frame in frames:
            contender.add(frontend.process(frame))
    summary = contender.statistics.path.summary()
    return f"{summary['held']:.2f}, {summary.get('ate_m', np.nan):.3f}"


def row(*cells):
    print(
        "|", " | ".join("never" if cell is None else str(cell) for cell in cells), "|", flush=True
    )


def measure_bodies(backends):
    paths = [f"`{name}` {state}: held, ATE" for name in backends for state in ("off", "on")]
    row("Scene", "Frame", "Points on it", "Scene masked", "ms", "Frame, one camera", *paths)
    for name, (load, shape, options) in own_body_scenes.with_bodies().items():
        frames, truth = load()
        frames = list(bodies.with_body(frames, shape, **options))
        first, last, milliseconds = masked(frames)
        body = bodies.silhouette(shape, last.features.image_size)
        lost = 0 if last.found_mask is None else (last.found_mask[~body] == 0).mean()
        shares = f"{bodies.share_on(body, last.features):.0%}", f"{lost:.0%}"
        paths = [path(frames, truth, each, on) for each in backends for on in (False, True)]
        alone = masked(bodies.without_depth(frames))[0]
        row(name, first, *shares, f"{milliseconds:.2f}", alone, *paths)


def measure_false_masks(scenes):
    """`scenes` has a function for each name, which gives frames without a body."""
    row("No body", "Frames", "Masked at frame", "With one camera", "ms")
    for name, load in scenes.items():
        frames = list(load())
        first, _, milliseconds = masked(frames)
        alone = masked(bodies.without_depth(frames))[0]
        row(name, len(frames), first, alone, f"{milliseconds:.2f}")


def _photos(folder):
    (scene,) = find_paired_views(folder)
    views = sorted({view.path: view for pair in scene.pairs for view in pair}.items())
    for index, (file, view) in enumerate(views):
        yield Frame(index * NANOSECONDS // 10, read_image(file), camera=view.camera)


def recordings():
    sources = [*SEQUENCES.iterdir(), *(DATA / "bags").iterdir(), *walks.WHOLE.iterdir()]
    loads = {path: lambda path=path: readable_frames(open_source(path)) for path in sources}
    loads[walks.WHOLE / "redkitchen"] = lambda: walks.redkitchen()[0]
    loads |= {path: lambda path=path: _photos(path) for path in (DATA / "views").iterdir()}
    return {f"{path.parent.name}/{path.name}": loads[path] for path in sorted(loads)}


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=_PARTS)
    parser.add_argument("--backend", nargs="*", default=["reference", "orbslam3"])
    options = parser.parse_args()
    cv2.setNumThreads(1)
    if "bodies" in options.parts:
        measure_bodies(options.backend)
    if "others" in options.parts:
        scenes = own_body_scenes.without_bodies().items()
        measure_false_masks({name: lambda load=load: load()[0] for name, load in scenes})
    if "recordings" in options.parts:
        measure_false_masks(recordings())
    if "passers" in options.parts:
        among = own_body_scenes.among_passers
        measure_false_masks({seed: lambda seed=seed: among(seed)[0] for seed in _PASSERS})


if __name__ == "__main__":
    main()
