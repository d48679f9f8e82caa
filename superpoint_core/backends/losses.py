"""When tracking was lost in a recording, in words."""

from dataclasses import dataclass, replace

from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import MapUse
from superpoint_core.frame import NANOSECONDS

_MOST_TOLD = 10
_USUAL_SEARCH = 5  # frames that it may take to be sure of a place


@dataclass
class _Loss:
    start: int  # the stamp of the last frame that was tracked
    end: int
    corrections: int  # so far, at its start
    frames: int = 0
    is_over: bool = False
    skips_motion: bool = False


class Losses:
    def __init__(self, stored: MapUse | None = None) -> None:
        self._stored, self._localises = stored, bool(stored and stored.localize)
        self._was_in_map, self._reckoned_frames = False, 0
        self._losses: list[_Loss] = []
        self._first_stamp: int | None = None
        self._tracked: Estimate | None = None
        self._frames_before_start = 0

    def add(self, estimate: Estimate) -> None:
        self._was_in_map |= bool(estimate.pose and estimate.in_map)
        self._reckoned_frames += estimate.state == "dead_reckoning"
        if self._localises and not estimate.in_map:
            estimate = replace(estimate, pose=None, warnings=())
        last, stamp = self._tracked, estimate.stamp
        self._first_stamp = stamp if self._first_stamp is None else self._first_stamp
        self._tracked = estimate if estimate.pose else last
        loss = self._losses[-1] if self._losses and not self._losses[-1].is_over else None
        is_new_map = any(warning.kind == "new_map" for warning in estimate.warnings)
        if last is None:
            self._frames_before_start += estimate.pose is None
        elif estimate.pose is None or is_new_map:
            if loss is None:
                self._losses.append(loss := _Loss(last.stamp, stamp, last.corrections))
            loss.end, loss.frames = stamp, loss.frames + (estimate.pose is None)
            loss.skips_motion |= is_new_map
        elif loss:
            loss.is_over = True

    def notes(self, is_mono: bool) -> list[str]:
        waited = self._frames_before_start
        if self._stored and self._localises and self._tracked is None:
            return [f"no place of {self._stored.path} was recognised, so there are no poses"]
        if self._tracked is None:
            need = "a move sideways" if is_mono else "more points with a depth"
            return [f"tracking never started, so there are no poses: it needs {need}"] * bool(
                waited
            )
        started = "the first pose in the map came" if self._localises else "tracking started only"
        notes = [f"{started} at frame {waited + 1}"] * (waited > _USUAL_SEARCH * self._localises)
        if self._stored and not self._was_in_map:
            notes.append(
                f"no place of {self._stored.path} was recognised, so this recording is a separate "
                "piece of the new map, and its poses are not in the old one's frame"
            )
        if self._reckoned_frames:
            notes.append(f"the poses of {self._reckoned_frames} frames rest on the IMU alone")
        notes += [self._told(loss, self._tracked) for loss in self._losses[:_MOST_TOLD]]
        if rest := self._losses[_MOST_TOLD:]:
            notes.append(
                f"tracking was lost {len(rest)} more times, for {sum(each.frames for each in rest)}"
                f" frames; the motion is missing in {sum(each.skips_motion for each in rest)}"
            )
        return notes

    def _told(self, loss: _Loss, last: Estimate) -> str:
        if not loss.is_over and last.stamp != loss.end:
            outcome = "was not found again, so the motion from there on is missing"
        elif loss.skips_motion:
            outcome = "a new map starts at the last pose, so the motion between is missing"
            outcome += ", unless the maps were merged" * (last.corrections > loss.corrections)
        else:
            outcome = "the map was found again"
        after = (loss.start - (self._first_stamp or 0)) / NANOSECONDS
        seconds = (loss.end - loss.start) / NANOSECONDS
        frames = f"{loss.frames} frame" + "s" * (loss.frames != 1)
        frames = frames if loss.frames else "between two frames"
        return f"tracking was lost {after:.2f} s in, for {seconds:.2f} s ({frames}), and {outcome}"
