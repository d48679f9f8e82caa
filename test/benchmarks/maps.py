"""The figures of mapping and localising: python -m benchmarks.maps [PART ...]"""

import subprocess
import sys
from argparse import ArgumentParser
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import cv2
import numpy as np

from benchmarks import odometry_scenes as scenes
from benchmarks import walks
from superpoint_core import Extractor
from superpoint_core.backends.protocol import MapUse
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.poses import inverse, rigid, rotation_angle
from superpoint_core.models.weights import space_of
from superpoint_core.slam.keyframes import Keyframes
from superpoint_core.slam.map_file import load_map
from superpoint_core.slam.place_search import PlaceSearch
from superpoint_core.slam.pose_graph import NODE, edge_of
from superpoint_core.slam.views import view_of
from superpoint_core.sources import building
from superpoint_core.sources.trajectories import Trajectory

GRAPH = BackendSettings.parse({"backend": "graph"})
RIGHT_METRES, RIGHT_DEGREES = 0.25, 5
MAPPED_METRES, MAPPED_DEGREES = 1.0, 30  # from some frame of the walk that made the map
SETTINGS = {"threads": 1, "detect": "auto"}
SCRATCH = TemporaryDirectory()


def features_of(frames, **changes):
    with closing(Frontend(FrontendSettings.parse(SETTINGS | changes), lambda _: None)) as frontend:
        for frame in frames:
            yield frame.stamp, frontend.process(frame).features


def mapped(frames, path=None):
    with closing(Runner(GRAPH, "rgbd", waits=True, keeps_every_pose=True)) as runner:
        estimates = [runner.track(*each, np.eye(4)) for each in features_of(frames)]
        snapshot = runner.map_snapshot()
        if path:
            snapshot.save(path)
        return estimates, dict(runner.trajectory()), snapshot


def judged(stamps, poses, truth, free_scale=False):
    path = PathStatistics(truth, free_scale)
    for stamp in stamps:
        path.add(stamp, poses.get(stamp), stamp in poses)
    return path.summary()


def report(name, frames, truth):
    estimates, corrected, snapshot = mapped(frames)
    stamps = [each.stamp for each in estimates]
    odometry = {each.stamp: each.pose.odom_from_body for each in estimates if each.pose}
    ours, plain = (judged(stamps, poses, truth) for poses in (corrected, odometry))
    loops = [loop for each in estimates for loop in each.loops]
    true = (inverse(truth.at(loop.earlier_stamp)) @ truth.at(loop.stamp) for loop in loops)
    errors = [
        (pose - loop.earlier_from_later)[:3, 3] for pose, loop in zip(true, loops, strict=True)
    ]
    false = sum(np.linalg.norm(error) > RIGHT_METRES for error in errors)
    print(
        f"{name:22}held {ours['held']:.2f}, ATE {ours['ate_m']:.4f} m (odometry "
        f"{plain['ate_m']:.4f}), {snapshot.keyframes} keyframes in {snapshot.pieces} pieces, "
        f"{len(loops)} loops, {false} false",
        flush=True,
    )
    return stamps, corrected, odometry


def sequences(_):
    for name, make in (scenes.SEQUENCE_ROWS | scenes.UNTUNED_ROWS).items():
        report(name, *make())
        walks.sequence.cache_clear()


def tours(options):
    """The odometry knows nothing of the kidnap, so it is also judged on each side of that alone."""
    for seed in options.seeds:
        tour = building.long_tour(seed)
        truth = Trajectory(*tour.true_path())
        stamps, corrected, odometry = report(f"building-tour-{seed}", tour.frames(), truth)
        cut = np.linalg.norm(np.diff(truth.poses[:, :3, 3], axis=0), axis=1).argmax() + 1
        for free_scale in (False, True):
            sides = [judged(s, odometry, truth, free_scale) for s in (stamps[:cut], stamps[cut:])]
            squares = [each["ate_m"] ** 2 for each in sides]
            apart = np.average(squares, weights=(cut, len(stamps) - cut)) ** 0.5
            whole = judged(stamps, corrected, truth, free_scale)["ate_m"]
            print(
                f"  scale {'fitted' if free_scale else 'kept'}: {whole:.3f} m; sides {apart:.3f} m"
            )


def flat(letter):
    return scenes.SEQUENCE_ROWS[f"flat_lower_{letter}"]()


@cache
def flat_map():
    (frames, truth), path = flat("a"), Path(SCRATCH.name) / "flat.spmap"
    mapped(frames, path)
    return path, truth.poses


def localised(path, frames, has_depth, **changes):
    frames = frames if has_depth else (replace(f, depth=None, right=None) for f in frames)
    mode, stored = "rgbd" if has_depth else "mono", MapUse(path, localize=True)
    with closing(Runner(GRAPH, mode, waits=True, stored=stored)) as runner:
        estimates = (runner.track(*each, np.eye(4)) for each in features_of(frames, **changes))
        return [
            each.pose.map_from_body if each.pose and each.in_map else None for each in estimates
        ]


def is_mapped(pose, walked):
    is_near = np.linalg.norm(walked[:, :3, 3] - pose[:3, 3], axis=1) < MAPPED_METRES
    return (is_near & (walked[:, :3, 2] @ pose[:3, 2] > np.cos(np.radians(MAPPED_DEGREES)))).any()


def is_right(error):
    degrees = np.degrees(rotation_angle(error[:3, :3]))
    return np.linalg.norm(error[:3, 3]) < RIGHT_METRES and degrees < RIGHT_DEGREES


def localising(_):
    path, walked = flat_map()
    for is_dark, has_depth in ((False, True), (False, False), (True, True), (True, False)):
        rows, firsts = [], []
        for letter in "bcd":
            frames, truth = flat(letter)
            frames = walks.dark(frames, np.random.default_rng(0)) if is_dark else frames
            poses = localised(path, frames, has_depth, weights="tiny" if is_dark else "small")
            firsts.append(next(i for i, pose in enumerate(poses, 1) if pose is not None))
            for pose, true in zip(poses, truth.poses, strict=True):
                right = pose is not None and is_right(inverse(true) @ walked[0] @ pose)
                rows.append(
                    (letter, is_mapped(true, walked), right, pose is not None and not right)
                )
        letters, is_on, right, wrong = map(np.array, zip(*rows, strict=True))
        each = ", ".join(f"{right[is_on & (letters == letter)].mean():.3f}" for letter in "bcd")
        print(
            f"{'tiny, dark' if is_dark else 'small':11}{'depth' if has_depth else 'one camera':11}"
            f"right {right[is_on].mean():.3f} of {is_on.sum()} ({each}); wrong {wrong.sum()} of "
            f"{len(wrong)}; first poses at the frames {firsts}",
            flush=True,
        )


def elsewhere(_):
    others = {
        "building": building.short_loop().frames,
        "redkitchen": lambda: walks.redkitchen()[0][::5],
        "fr1_rpy": lambda: walks.fr1_rpy()[0][::3],
    }
    for name, frames in others.items():
        for has_depth in (True, False):
            poses = localised(flat_map()[0], frames(), has_depth)
            print(
                f"{name:22}{sum(pose is not None for pose in poses)} poses in {len(poses)} frames"
            )


def large(_):
    """The flat's map, and far from it a line of keyframes made of the training photos."""
    from benchmarks.places import other_places

    stored, extractor = load_map(flat_map()[0]), Extractor(weights="tiny", threads=1)
    keyframes = Keyframes(space_of(stored.weights_id), stored.contents)
    photos, nodes, edges = map(extractor, other_places()), [stored.nodes], [stored.edges]
    step, count = rigid(np.eye(3), np.array([1.0, 0, 0])), len(stored.nodes)
    for size in (1000, 10_000):
        for seen in islice(photos, size - len(keyframes.views)):
            lens, depth = np.array([450.0, 450, 280, 210]), np.full(len(seen), 3, np.float32)
            seen = replace(seen, intrinsics=lens, undistorted_keypoints=seen.keypoints, depth=depth)
            keyframes.add(count, view_of(seen).thinned(), None)
            pose = rigid(np.eye(3), np.array([count + 100.0, 0, 0]))
            nodes.append(np.array([(count, 0, 1, pose, np.zeros(3), 0)], NODE))
            edges.append(edge_of(count - 1, count, step, 1e-4 * np.eye(6)))
            count += 1
        path, graph = Path(SCRATCH.name) / "large.spmap", map(np.concatenate, (nodes, edges))
        replace(stored, nodes=next(graph), edges=next(graph), contents=keyframes.stored()).save(
            path
        )
        print(f"{size} keyframes of {path.stat().st_size / size / 1000:.1f} kB", flush=True)
        subprocess.run([sys.executable, "-m", __spec__.name, "--open", path], check=True)


def open_large(path):
    """In a process of its own, for the sake of its memory's peak."""
    start = process_time()
    runner = Runner(GRAPH, "rgbd", waits=True, stored=MapUse(path, localize=True))
    loaded, localiser, times, found = process_time() - start, runner._backend, [], 0
    frames = walks.open_source(walks.WHOLE / "flat_lower_b", walks.SourceSettings()).frames()
    for _, features in features_of(islice(frames, 0, None, 5), detect="always"):
        start = process_time()
        search = PlaceSearch(view_of(features), localiser._keyframes, localiser._map.nodes)
        found += any(each.found.evidence > 0 for each in search.anywhere())
        times.append(1000 * (process_time() - start))
    status = Path("/proc/self/status").read_text().split()
    print(
        f"  loads in {loaded:.2f} s; a search takes {np.median(times):.0f} ms (at most "
        f"{max(times):.0f}) and finds {found} of {len(times)}; "
        f"{int(status[status.index('VmHWM:') + 1]) * 1.024e-3:.0f} MB at the peak"
    )


def cost(_):
    """The front-end and `graph` together, beside ORB-SLAM3 as it comes."""
    from benchmarks import orbslam

    for name, count in (("euroc_mh01", 300), ("redkitchen", 1000), ("flat_lower_a", 1000)):
        frames, truth = scenes.SEQUENCE_ROWS[name]()
        start, frames = process_time(), frames[:count]
        mapped(frames)
        ours = (process_time() - start) / len(frames) * 1000
        stock = orbslam.run(frames, truth, "stock", {})
        print(f"{name:22}{ours:.1f} ms; stock {stock['cpu_ms']:.1f} ms, held {stock['held']:.2f}")


PARTS = {part.__name__: part for part in (sequences, tours, localising, elsewhere, large, cost)}


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[2, 3, 4], help="0, 1: tuned on")
    parser.add_argument("--detect", default="auto", choices=["auto", "always"])
    parser.add_argument("--open", type=Path, help="only load and search this map")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    SETTINGS["detect"] = options.detect
    if options.open:
        open_large(options.open)
    for name in [] if options.open else options.parts:
        print(f"# {name}", flush=True)
        PARTS[name](options)


if __name__ == "__main__":
    main()
