"""The odometry's figures: python -m benchmarks.odometry [PART ...] [--stock]"""

import resource
from argparse import ArgumentParser
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from time import process_time

import cv2
import numpy as np
from support.pose_errors import CHI_SQUARED_99, normalised_errors

from benchmarks import odometry_scenes as scenes
from benchmarks import orbslam, own_body, walks
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.poses import inverse

BACKEND = BackendSettings.parse({"backend": "reference"})
SOAK_FRAMES, SOAK_REPORTS = 100_000, 5


def features_of(frames):
    with closing(Frontend(FrontendSettings.parse({"threads": 1}), lambda _: None)) as frontend:
        return [(frame.stamp, frontend.process(frame).features) for frame in frames]


def estimates_of(stream):
    with closing(Runner(BACKEND, "rgbd", waits=True)) as runner:
        for stamp, features in stream:
            yield runner.track(stamp, features, np.eye(4))


def sequences(options):
    for name, make in (scenes.SEQUENCE_ROWS | scenes.UNTUNED_ROWS).items():
        frames, truth = make()
        path, estimates = PathStatistics(truth), list(estimates_of(features_of(frames)))
        for each in estimates:
            path.add(each.stamp, each.pose and each.pose.map_from_body, bool(each.pose))
        ours, errors = path.summary(), normalised_errors(estimates, truth)
        text = f"held {ours['held']:.3f}, ATE {ours['ate_m']:.4f} m, maps {estimates[-1].maps}"
        text += f", NEES of poses {errors['map'].mean() / 6:.2f}"
        if options.stock:
            stock = orbslam.run(frames, truth, True, {})
            text += f"; stock: held {stock['held']:.2f}, ATE {stock.get('ate_m', np.nan):.4f} m"
        print(f"{name:22}{text}", flush=True)
        walks.sequence.cache_clear()


def _positions(stream):
    poses = (each.pose for each in estimates_of(stream))
    return np.array([pose.map_from_body[:3, 3] if pose else [np.nan] * 3 for pose in poses])


def passers_by(options):
    for seed in range(options.seed, options.seed + options.scenes):
        frames, truth, covered = scenes.passers_by(seed)
        stream, name = features_of(frames), scenes.describe_passers_by(seed)
        if name.endswith("carried"):  # whose true poses are rougher than the limit
            wanted = _positions(features_of(scenes.passers_by(seed, with_movers=False)[0]))
        else:
            wanted = (inverse(truth.poses[0]) @ truth.poses)[:, :3, 3]
        errors = np.linalg.norm(_positions(stream) - wanted, axis=1)
        shares = [
            pixels[tuple(np.rint(features.keypoints.T[::-1]).astype(int))].mean()
            for pixels, (_, features) in zip(covered, stream[::10], strict=True)
        ]
        print(
            f"{seed:4} {name:28}up to {max(shares):.2f} of the points: at most "
            f"{np.nanmax(errors):.3f} m off, posed {np.isfinite(errors).mean():.2f}",
            flush=True,
        )


def twists(options):
    for name, make in scenes.twist_rows(options.seed).items():
        frames, truth = make()
        estimates = list(estimates_of(features_of(frames)))
        errors = normalised_errors(estimates, truth)["twist"]
        sigma = np.median([np.trace(e.twist.covariance[:3, :3]) for e in estimates if e.twist])
        print(
            f"{name:22}{len(errors)} twists, inside {np.mean(errors < CHI_SQUARED_99):.2f}, "
            f"NEES {errors.mean() / 6:.2f}, standard deviation {sigma**0.5:.3f} m/s",
            flush=True,
        )


def cost(_):
    """Each frame is timed in both, one after the other, so that a busy machine slows them alike."""
    orb = cv2.ORB_create(1000)
    for name in ("redkitchen", "fr1_rpy", "euroc_mh01"):
        frames = scenes.SEQUENCE_ROWS[name]()[0]
        estimates, ours, theirs = estimates_of(features_of(frames)), [], []
        for frame in frames:
            start = process_time()
            next(estimates)
            between = process_time()
            orb.detectAndCompute(frame.image, None)
            ours.append(between - start)
            theirs.append(process_time() - between)
        ours, theirs = np.mean(ours) * 1000, np.mean(theirs) * 1000
        print(f"{name:22}{ours:.1f} ms, ORB {theirs:.1f} ms: {ours / theirs:.2f}", flush=True)


def soak(_):
    """redkitchen, forwards and backwards. Each pass has tracks of its own."""
    stream = [features for _, features in features_of(walks.redkitchen()[0])]
    lap = stream + stream[-2:0:-1]
    endless = (
        (index * NANOSECONDS // 30, replace(each, track_ids=each.track_ids + index // 999 * 10**7))
        for index, each in enumerate(cycle(lap))
    )
    estimates, count = estimates_of(endless), SOAK_FRAMES // SOAK_REPORTS
    for report in range(1, SOAK_REPORTS + 1):
        start, lost = process_time(), 0
        for estimate in islice(estimates, count):
            lost += estimate.pose is None
        each = (process_time() - start) / count * 1000
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        print(
            f"to frame {report * count:6}: {each:.2f} ms a frame, "
            f"{pages * resource.getpagesize() / 1e6:.1f} MB, {lost} lost, {estimate.maps} maps",
            flush=True,
        )


def bodies(_):
    own_body.measure_bodies(["reference"])


PARTS = {part.__name__: part for part in (sequences, passers_by, bodies, twists, cost, soak)}


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--stock", action="store_true", help="run ORB-SLAM3 on the sequences too")
    parser.add_argument("--seed", type=int, default=100, help="it was tuned on those below 60")
    parser.add_argument("--scenes", type=int, default=60, help="of passers-by")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    for name in options.parts:
        print(f"# {name}")
        PARTS[name](options)


if __name__ == "__main__":
    main()
