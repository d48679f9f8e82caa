"""What an IMU does for the odometry: python -m benchmarks.imu [PART ...] [--backend NAME]"""

from argparse import ArgumentParser
from dataclasses import replace
from functools import cache
from time import process_time

import cv2
import numpy as np
from support import imus
from support.pose_errors import CHI_SQUARED_99, normalised_errors

from benchmarks import walks
from benchmarks.imu_scenes import SCENES
from benchmarks.odometry import features_of
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.frame import NANOSECONDS

_UP = np.array([0, -1, 0])  # in the rendered rooms
_MOVING_FRAMES = 200  # of euroc_mh01, which later stands still
_BLIND_FROM = ((3, 6, 9, 12), (2, 4.5, 7.5, 10.5), (3.7, 6.6, 8.4, 11.3))  # seconds


def _recording(name):
    frames, truth = walks.sequence.__wrapped__(walks.WHOLE / name)
    return frames, truth, imus.joined([frame.imu for frame in frames])


@cache
def recorded(name, blind_from=()):
    """Features, truth and the IMU. Its images are black for a second from each given time."""
    frames, truth, imu = _recording(name)
    for index, frame in enumerate(frames):
        seconds = (frame.stamp - frames[0].stamp) / NANOSECONDS
        if any(0 <= seconds - start < 1 for start in blind_from):
            frames[index] = replace(frame, image=0 * frame.image, right=0 * frame.right)
    return features_of(frames), truth, imu


def rendered(name, seed):
    frames, truth, imu = SCENES[name](seed)
    return features_of(frames), truth, imu


def _summary(poses, stamps, truth):
    path = PathStatistics(truth)
    for stamp in stamps:
        path.add(stamp, poses.get(stamp), stamp in poses)
    return path.summary()


def figures(runner, estimates, truth):
    """Of the final path, and of the poses as they came."""
    stamps, posed = [each.stamp for each in estimates], [each for each in estimates if each.pose]
    final = _summary(dict(runner.trajectory()), stamps, truth)
    odom = _summary({each.stamp: each.pose.odom_from_body for each in posed}, stamps, truth)
    blind = sum(each.state == "dead_reckoning" for each in estimates)
    return (
        f"held {final['held']:.3f}, ATE {final['ate_m']:.4f} m "
        f"(odom {odom['held']:.3f}, {odom['ate_m']:.4f}), "
        f"lost {len(stamps) - len(posed)}, by the IMU {blind}, maps {estimates[-1].maps}"
    )


def _tilts(estimates, truth, up):
    """In degrees, between `map`'s z and the truth's `up`, as each frame's camera has them."""
    known = [(e, truth.at(e.stamp)) for e in estimates if e.pose and truth.at(e.stamp) is not None]
    cosines = [e.pose.map_from_body[2, :3] @ (up @ true[:3, :3]) for e, true in known]
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def _warnings(estimates):
    """Each kind about the IMU, and the seconds until it first came."""
    first = {}
    for each in estimates:
        for warning in each.warnings:
            first.setdefault(warning.kind, (each.stamp - estimates[0].stamp) / NANOSECONDS)
    return ", ".join(f"{kind} at {at:.1f} s" for kind, at in first.items() if "imu" in kind)


def _compare(label, stream, truth, imu, options):
    print(label, "without:", figures(*imus.estimates_with(None, stream, options.backend), truth))
    runner, estimates = imus.estimates_with(imu, stream, options.backend)
    print(label, "with:   ", figures(runner, estimates, truth), _warnings(estimates))
    return estimates


def euroc(options):
    for name in ("euroc_mh01", "euroc_v101_keyframes"):
        stream, truth, imu = recorded(name)
        estimates = _compare(name, stream, truth, imu, options)
        tilts = _tilts(estimates, truth, np.array([0, 0, 1]))
        print(
            f"  gravity is off by {tilts[0]:.2f}° at first, at most {tilts[20:].max():.2f}° after "
            f"20 frames, and {tilts[-1]:.2f}° at last; {estimates[-1].imu.summary()}"
        )


def blind(options):
    for starts in _BLIND_FROM:
        _compare(f"from {starts} s", *recorded.__wrapped__("euroc_mh01", starts), options)


def shifts(options):
    stream, truth, imu = recorded("euroc_mh01")
    stream = stream[:_MOVING_FRAMES]
    for shift in (-0.03, -0.015, 0.005, 0.015, 0.03):
        runner, estimates = imus.estimates_with(imus.shifted(imu, shift), stream, options.backend)
        errors = np.abs([(each.imu.time_shift or 0) - shift for each in estimates])
        print(
            f"{shift * 1000:4.0f} ms: found {estimates[-1].imu.time_shift * 1000:6.2f} ms, within "
            f"2 ms from frame {np.flatnonzero(np.r_[1, errors] > 0.002)[-1]};",
            figures(runner, estimates, truth),
            _warnings(estimates),
        )


def _honesty(runner, estimates, truth):
    up = _UP if estimates[-1].is_level else None
    errors = normalised_errors(estimates, truth, up, runner.trajectory()[0][1])
    return "; ".join(
        f"{name} inside {np.mean(values < CHI_SQUARED_99):.2f}, NEES {values.mean() / 6:.2f}"
        for name, values in errors.items()
    )


def scenes(options):
    for name in options.scenes:
        for seed in range(options.seed, options.seed + options.walks):
            stream, truth, imu = rendered(name, seed)
            for label, samples in (("without:", None), ("with:   ", imu)):
                runner, estimates = imus.estimates_with(samples, stream, options.backend)
                print(
                    f"{name} {seed} {label} {figures(runner, estimates, truth)};",
                    _honesty(runner, estimates, truth),
                    _warnings(estimates),
                )


def faults(options):
    stream, truth, imu = recorded("euroc_mh01")
    stream = stream[:_MOVING_FRAMES]
    print(f"{'no IMU':22}", figures(*imus.estimates_with(None, stream, options.backend), truth))
    for name, (_, spoil) in imus.FAULTS.items():
        clock = -1000 * (name == "another clock")
        runner, estimates = imus.estimates_with(spoil(imu), stream, options.backend, clock)
        print(f"{name:22}", figures(runner, estimates, truth), _warnings(estimates))


def cost(options):
    """The best of three runs each, in turn, so that a busy machine slows them alike."""
    frames, _, imu = _recording("euroc_mh01")
    frames = frames[:_MOVING_FRAMES]
    start = process_time()
    stream = features_of(frames)
    frontend, seconds = process_time() - start, {False: [], True: []}
    for has_imu in (False, True) * 3:
        start = process_time()
        imus.estimates_with(imu if has_imu else None, stream, options.backend)
        seconds[has_imu].append(process_time() - start)
    without, with_imu = min(seconds[False]), min(seconds[True])
    print(
        f"back-end {without / len(stream) * 1000:.2f} ms without, "
        f"{with_imu / len(stream) * 1000:.2f} ms with: {with_imu / without:.2f}; "
        f"with the front-end {(frontend + with_imu) / (frontend + without):.2f}"
    )


PARTS = {part.__name__: part for part in (euroc, blind, shifts, scenes, faults, cost)}


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--backend", default="reference")
    parser.add_argument("--scenes", nargs="*", default=list(SCENES))
    parser.add_argument("--seed", type=int, default=100, help="it was tuned on those below 103")
    parser.add_argument("--walks", type=int, default=3, help="of each scene")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    for name in options.parts:
        print(f"# {name}", flush=True)
        PARTS[name](options)


if __name__ == "__main__":
    main()
