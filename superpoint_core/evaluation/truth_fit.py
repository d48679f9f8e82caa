"""Finds out whether ground truth follows another frame of the robot, or runs on another clock.

The frame is a hand-eye calibration, B X = X A, between the true motions B and the estimated ones A.
The clock comes from correlating the rate of turn, which all frames of a rigid body share.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.evaluation.paths import alignment
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import pose_from_vector, rigid, rotation_angle
from superpoint_core.sources.trajectories import Trajectory

_WINDOW, _STEP = 0.4, 0.02  # seconds: of one motion, and between the starts of two
_MOST_MOTIONS, _FEWEST_MOTIONS, _MOST_STEPS, _CLOCKS_TRIED = 400, 20, 500_000, 4
_LEVER = 2.0  # metres that weigh as much as a radian
_LEAST_MOTION = 0.01  # metres in a window, below which there is only noise to fit
# A fit must explain this much more than a simpler one, and leave at most this share of the motion.
_GAIN, _MOST_LEFT, _MOST_LEFT_ELSEWHEN = 2.0, 0.3, 0.1
_USUAL_LEFT = 0.015  # what odometry and real ground truth differ by anyway
# Smaller differences are the usual errors of a calibration, and stay in the figures.
_LEAST_SECONDS, _LEAST_DEGREES, _LEAST_METRES = 0.02, 3.0, 0.05


@dataclass(frozen=True, eq=False)
class TruthFit:
    time_offset: float  # seconds; the truth's clock minus the recording's
    truth_from_ours: Array  # our frame, in the one that the truth follows
    left: float  # the share of the motion that is still unexplained

    @property
    def degrees(self) -> float:
        return float(np.degrees(rotation_angle(self.truth_from_ours[:3, :3])))

    @property
    def metres(self) -> float:
        return float(np.linalg.norm(self.truth_from_ours[:3, 3]))

    @property
    def is_of_another_frame(self) -> bool:
        return self.degrees > _LEAST_DEGREES or self.metres > _LEAST_METRES

    def applied_to(self, truth: Trajectory) -> Trajectory:
        return Trajectory(truth.seconds - self.time_offset, truth.poses @ self.truth_from_ours)

    def summary(self) -> dict[str, Any]:
        return {"time_offset_s": self.time_offset, "truth_from_ours": self.truth_from_ours}

    def warnings(self, ours: str) -> list[InputWarning]:
        """`ours` names the frame that our poses are of."""
        refitted = "That was fitted to our path and taken out of the errors, which can flatter them"
        turned = f"their axes differ by a constant turn of {self.degrees:.0f} degrees, and "
        turned *= self.degrees > _LEAST_DEGREES
        frame = InputWarning(
            "ground_truth_frame",
            f"the ground truth follows another frame than {ours}: {turned}they are "
            f"{self.metres:.2f} m apart as far as the motion shows. {refitted}: give "
            f"the truth of {ours}, or name its frame with --base-frame",
        )
        clock = InputWarning(
            "ground_truth_clock",
            f"the ground truth's clock is {abs(self.time_offset):.3f} s "
            f"{'ahead of' if self.time_offset > 0 else 'behind'} the recording's. {refitted}",
        )
        return [frame] * self.is_of_another_frame + [clock] * bool(self.time_offset)


def fit_truth(stretches: list[Trajectory], truth: Trajectory) -> TruthFit | None:
    """`stretches` are the unbroken parts of our path. None if the truth is best left as it is."""
    stretches = [each for each in stretches if np.ptp(each.seconds) > _WINDOW]
    if not stretches or len(truth.seconds) < 2:
        return None
    starts = _grid(np.concatenate([each.seconds for each in stretches]))
    if starts is None:
        return None
    ours = np.full((len(starts), 4, 4), np.nan)
    for stretch in stretches:
        inside = (starts >= stretch.seconds.min()) & (starts + _WINDOW <= stretch.seconds.max())
        ours[inside] = _motions(stretch, starts[inside])
    known = np.flatnonzero(np.isfinite(ours[:, 0, 0]))
    chosen = known[:: len(known) // _MOST_MOTIONS + 1]
    fits: list[TruthFit] = []
    for offset in [0.0, *_likely_offsets(starts, _angles(ours), truth)]:
        fits += _fits(ours[chosen], _motions(truth, starts[chosen] + offset), offset)
    if not fits:
        return None
    least = min(fit.left for fit in fits)
    near = [fit for fit in fits if fit.left <= _GAIN * least + _USUAL_LEFT]
    best = min(near, key=lambda fit: (bool(fit.time_offset) + fit.is_of_another_frame, fit.left))
    longest = max(stretches, key=lambda each: len(each.seconds))
    for fit in near:  # a short lever changes each motion little, but shows in the whole path
        if fit.time_offset == best.time_offset and fit.left < best.left:
            before, after = (
                _position_error(longest, each.applied_to(truth)) for each in (best, fit)
            )
            best = fit if before > _GAIN * after + _LEAST_MOTION else best
    is_needed = best.time_offset or best.is_of_another_frame
    most = _MOST_LEFT_ELSEWHEN if abs(best.time_offset) > 1 else _MOST_LEFT
    if not is_needed or best.left > most:
        return None
    if best.time_offset:  # steady motion fits any clock, and so shows none
        later = _motions(truth, starts[chosen] + best.time_offset + _WINDOW)
        if any(
            fit.left <= _GAIN * best.left + _USUAL_LEFT for fit in _fits(ours[chosen], later, 0)
        ):
            return None
    return best


def _position_error(ours: Trajectory, truth: Trajectory) -> float:
    true = _interpolated(truth, ours.seconds)[:, :3, 3]
    known = np.isfinite(true[:, 0])
    own, true = ours.poses[known, :3, 3], true[known]
    if len(own) < 3:
        return 0.0
    motion, scale = alignment(own, true, free_scale=True)
    return float(
        np.sqrt(np.mean(_norms(scale * own @ motion[:3, :3].T + motion[:3, 3] - true) ** 2))
    )


def _grid(seconds: Array) -> Array | None:
    """None for times that span too long to be one recording's."""
    steps = np.ptp(seconds) / _STEP
    return seconds.min() + _STEP * np.arange(int(steps)) if 1 < steps < _MOST_STEPS else None


def _interpolated(path: Trajectory, times: Array) -> Array:
    """NaN outside the path and in its gaps. Between near poses, matrices may simply be blended."""
    order = np.argsort(path.seconds, kind="stable")
    seconds, poses = path.seconds[order], path.poses[order]
    later = np.searchsorted(seconds, times).clip(1, len(seconds) - 1)
    gaps = np.maximum(seconds[later] - seconds[later - 1], 1e-9)
    share = (times - seconds[later - 1]) / gaps
    blended = poses[later - 1] + share[:, None, None] * (poses[later] - poses[later - 1])
    blended[(np.abs(share - 0.5) > 0.501) | (gaps > _WINDOW)] = np.nan
    turns = blended[:, :3, :3]
    turns[:] = 1.5 * turns - 0.5 * turns @ turns.transpose(0, 2, 1) @ turns  # orthonormal again
    return blended


def _motions(path: Trajectory, starts: Array) -> Array:
    first, last = _interpolated(path, starts), _interpolated(path, starts + _WINDOW)
    last[:, :3, 3] -= first[:, :3, 3]
    last[:, :3] = first[:, :3, :3].transpose(0, 2, 1) @ last[:, :3]
    return last


def _axes(motions: Array) -> Array:
    """Each rotation's axis, times the sine of its angle."""
    return (motions[:, [2, 0, 1], [1, 2, 0]] - motions[:, [1, 2, 0], [2, 0, 1]]) / 2


def _angles(motions: Array) -> Array:
    return np.linalg.norm(_axes(motions), axis=1)


def _likely_offsets(starts: Array, ours: Array, truth: Trajectory) -> list[float]:
    """The minima of the mean squared difference between the two rates of turn, over all lags."""
    true_starts = _grid(truth.seconds)
    if true_starts is None:
        return []
    true = _angles(_motions(truth, true_starts))
    size = len(ours) + len(true) - 1
    length = 1 << size.bit_length()

    def correlation(a: Array, b: Array) -> Array:
        spectra = (np.fft.rfft(np.nan_to_num(each), length) for each in (a[::-1], b))
        return np.fft.irfft(np.multiply(*spectra), length)[:size]

    has_ours, has_true = (np.isfinite(each).astype(float) for each in (ours, true))
    overlap = correlation(has_ours, has_true)
    squares = correlation(ours**2, has_true) + correlation(has_ours, true**2)
    cost = (squares - 2 * correlation(ours, true)) / np.maximum(overlap, 1)
    cost[overlap < 0.7 * min(has_ours.sum(), has_true.sum())] = np.inf
    before, at, after = cost[:-2], cost[1:-1], cost[2:]
    minima = np.flatnonzero((at < before) & (at <= after))
    offsets = []
    for index in minima[np.argsort(at[minima])][:_CLOCKS_TRIED]:
        a, b, c = cost[index : index + 3]
        vertex = (a - c) / (2 * (a - 2 * b + c)) if np.isfinite(a + c) else 0
        lag = index + 1 + vertex - (len(ours) - 1)
        offsets.append(float(true_starts[0] - starts[0] + lag * _STEP))
    return [offset for offset in offsets if abs(offset) > _LEAST_SECONDS]


def _fits(ours: Array, true: Array, offset: float) -> list[TruthFit]:
    """With the frames taken as one, and with the frame fitted if that is another."""
    known = np.isfinite(true).all(axis=(1, 2))
    if known.sum() < _FEWEST_MOTIONS:
        return []
    ours, true = ours[known], true[known]
    motion = np.median(np.hypot(np.linalg.norm(true[:, :3, 3], axis=1), _LEVER * _angles(true)))
    if motion < _LEAST_MOTION:
        return []
    same, other = (
        TruthFit(offset, frame, float(np.median(_norms(_residuals(ours, true, frame))) / motion))
        for frame in (np.eye(4), _hand_eye(ours, true))
    )
    return [same, other] if other.is_of_another_frame else [same]


def _norms(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1)


def _directions(motions: Array) -> Array:
    return motions[:, :3, 3] / np.maximum(_norms(motions[:, :3, 3]), 1e-9)[:, None]


def _residuals(ours: Array, true: Array, truth_from_ours: Array) -> Array:
    """(N, 6). Our scale is left free, so that an error of scale is not taken for a lever arm."""
    moved = np.linalg.inv(truth_from_ours) @ true @ truth_from_ours
    steps, true_steps = ours[:, :3, 3], moved[:, :3, 3]
    lengths, true_lengths = _norms(steps), _norms(true_steps)
    moving = lengths >= np.median(lengths)
    scale = np.median(true_lengths[moving]) / max(np.median(lengths[moving]), 1e-9)
    return np.hstack([scale * steps - true_steps, _LEVER * (_axes(ours) - _axes(moved))])


def _hand_eye(ours: Array, true: Array) -> Array:
    """Kabsch's rotation, then Gauss-Newton with Cauchy weights. What no motion shows stays zero."""
    own, wanted = (np.vstack([_axes(each), 0.05 * _directions(each)]) for each in (ours, true))
    u, _, vt = np.linalg.svd(wanted.T @ own + 1e-6 * np.eye(3))
    frame = rigid(u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt, np.zeros(3))
    nudges = [pose_from_vector(1e-5 * axis) for axis in np.eye(6)]
    for _ in range(8):
        errors = _residuals(ours, true, frame)
        typical = np.median(_norms(errors)) + 1e-6
        weights = 1 / np.hypot(typical, _norms(errors) / 2)[:, None]
        slopes = [(_residuals(ours, true, frame @ nudge) - errors) * weights for nudge in nudges]
        jacobian = np.reshape(slopes, (6, -1)).T / 1e-5
        prior = np.diag([len(ours) / 4] * 3 + [1e-3] * 3)  # the motions overlap, so it is strong
        pull = prior @ np.r_[frame[:3, :3].T @ frame[:3, 3], 0, 0, 0]
        gradient = jacobian.T @ (errors * weights).ravel() + pull
        frame = frame @ pose_from_vector(-np.linalg.solve(jacobian.T @ jacobian + prior, gradient))
    return frame
