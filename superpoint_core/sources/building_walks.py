"""Walks through the building, smooth to every order, so that an IMU can be derived from them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import rigid
from superpoint_core.sources.building_plan import CELL, Cell, Plan

_BODY_FROM_OPTICAL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0.0]])
_REST = 1.0  # seconds before it sets off
_CORNER = 0.5  # metres over which a corner is rounded
_COVERED = 1.0  # seconds for which the lens is covered after a kidnap
_Step = tuple[Cell, Cell]


@dataclass(frozen=True)
class Walk:
    route: Sequence[tuple[float, float]]  # corners, in cells
    speed: float = 1.2  # m/s
    height: float = 1.3  # m
    seed: int = 0  # of the sway
    skipped: tuple[float, float] | None = None  # a kidnap: these metres of the route take no time

    @cached_property
    def _legs(self) -> tuple[Array, Array, Array]:
        """When each leg begins and the last one ends; each leg's velocity, and its heading."""
        steps = np.diff(np.array(self.route) * CELL, axis=0)
        durations = np.linalg.norm(steps, axis=1) / self.speed
        headings = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
        return _REST + np.r_[0, np.cumsum(durations)], steps / durations[:, None], headings

    @property
    def kidnap_time(self) -> float:
        return _REST + self.skipped[0] / self.speed if self.skipped else np.inf

    @property
    def duration(self) -> float:
        return float(self._legs[0][-1]) - self._skipped_seconds

    @property
    def _skipped_seconds(self) -> float:
        return (self.skipped[1] - self.skipped[0]) / self.speed if self.skipped else 0

    def is_covered(self, seconds: float) -> bool:
        return 0 <= seconds - self.kidnap_time < _COVERED

    def route_time(self, seconds: float) -> float:
        return seconds + self._skipped_seconds * (seconds >= self.kidnap_time)

    def pose_at(self, seconds: float) -> Array:
        """world_from_camera, of the optical frame. It jumps at a kidnap, and nowhere else."""
        return self.pose_on_route(self.route_time(seconds))

    def pose_on_route(self, seconds: float) -> Array:
        """As if there were no kidnap."""
        starts, velocities, headings = self._legs
        ease = _CORNER / self.speed
        since = (seconds - starts[:-1]) / ease
        ramps, steps = ease * np.logaddexp(0, since), (1 + np.tanh(since / 2)) / 2
        place = np.multiply(self.route[0], CELL) + ramps @ np.diff(velocities, axis=0, prepend=0)
        heading = headings[0] + steps[1:] @ np.diff(headings)
        phases = self.seed * np.array([1.0, 2.3, 3.7, 5.1, 6.9, 8.3])
        waves = steps[0] * np.sin(np.array([0.7, 0.9, 5.0, 1.7, 1.1, 0.8]) * seconds + phases)
        sway = waves * (0.1, 0.1, 0.015, 0.025, 0.04, 0.2)
        turn = cv2.Rodrigues(np.array([0, 0, heading + sway[5]]))[0]
        tilt = cv2.Rodrigues(np.array([sway[3], 0.05 + sway[4], 0]))[0]
        return rigid(turn @ tilt @ _BODY_FROM_OPTICAL, np.r_[place, self.height] + sway[:3])


def long_walk(plan: Plan, metres: float = 200, kidnap: bool = True) -> Walk:
    """At least that long. It retraces its steps three times or more, also after the kidnap."""
    random, side = np.random.default_rng(plan.seed), plan.pitch * CELL
    for _ in range(10_000):
        # Rounding the corners shortens it, and a kidnap skips up to three sides of a block.
        route = _wander(plan, random, 1.1 * metres + 3 * side * kidnap)
        steps = list(pairwise(route))
        ends = np.cumsum([np.abs(np.subtract(*step)).sum() * CELL for step in steps])
        cut = int(np.searchsorted(ends, 0.55 * metres))
        resumed = int(np.searchsorted(ends, ends[cut] + 2 * side)) if kidnap else cut
        before, after = steps[: cut + 1], steps[resumed + 1 :]
        walked = before + after
        retraced = [step in walked[:index] for index, step in enumerate(walked)]
        loops = sum(again for again, _ in groupby(retraced))
        arrives_elsewhere = after[0] not in before and after[0][::-1] not in before
        if loops >= 3 and any(retraced[:cut]) and arrives_elsewhere and {*before} & {*after}:
            skipped = (float(ends[cut]), float(ends[resumed])) if kidnap else None
            return Walk(route, seed=plan.seed, skipped=skipped)
    raise ValueError(f"no walk of {metres} m with three loops was found in {plan}")


def _wander(plan: Plan, random: np.random.Generator, metres: float) -> list[Cell]:
    """From crossing to crossing, never turning back, and mostly along new ways."""
    half = plan.pitch // 2
    doorways = [(x + half, y) for x, y in plan.junctions if plan.contains((x + half, y))]
    crossings = {*plan.junctions, *doorways}
    route: list[Cell] = [(0, 0), (half, 0)]
    taken: Counter[_Step] = Counter(pairwise(route))
    walked = half * CELL
    while walked < metres:
        (x, y), ways = route[-1], []
        for dx, dy in ((1, 0), (0, 1), (-1, 0), (0, -1)):
            ahead = [(x + n * dx, y + n * dy) for n in range(1, plan.pitch + 1)]
            if plan.contains(ahead[0]):
                ways.append(next(cell for cell in ahead if cell in crossings))
        ways.remove(route[-2])
        odds = np.array([0.4 ** taken[(x, y), way] * 0.2 ** taken[way, (x, y)] for way in ways])
        route.append(ways[random.choice(len(ways), p=odds / odds.sum())])
        taken[(x, y), route[-1]] += 1
        walked += (abs(route[-1][0] - x) + abs(route[-1][1] - y)) * CELL
    return route
