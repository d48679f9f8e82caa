"""The plan of a generated building: a grid of corridors around blocks, each with a room inside.

The world's x and y lie in the floor, and z points up. Everything is made of square cells.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from superpoint_core.arrays import Array

CELL, HEIGHT = 2.0, 2.6  # metres
Cell = tuple[int, int]
Kind = Literal["floor", "ceiling", "wall", "cabinet"]
_SIDES = ((1, 0), (0, 1), (-1, 0), (0, -1))
_UP = np.array([0, 0, 1.0])
_CABINET_SHARE, _CABINET_DEPTH = 0.3, 0.3


@dataclass(frozen=True, eq=False)
class Face:
    """A rectangle, seen from the side on which `across` runs to the right and `down` downwards."""

    kind: Kind
    corner: Array  # top left
    across: Array
    down: Array
    pattern: tuple[int, ...]  # seeds its texture
    detail: tuple[int, ...] = ()  # seeds a small sign that tells it from its look-alikes


@dataclass(frozen=True)
class Plan:
    seed: int = 0
    blocks: tuple[int, int] = (1, 1)
    pitch: int = 4  # cells from one corridor to the next
    look_alikes: bool = False  # whether every second corridor along x is furnished as the first

    @cached_property
    def junctions(self) -> list[Cell]:
        columns, rows = (range(0, count * self.pitch + 1, self.pitch) for count in self.blocks)
        return list(product(columns, rows))

    @cached_property
    def is_open(self) -> Array:
        """By cell. A room has a doorway on each of the corridors that run along x."""
        x, y = np.indices([count * self.pitch + 1 for count in self.blocks]) % self.pitch
        room = (np.minimum(x, self.pitch - x) > 1) & (np.minimum(y, self.pitch - y) > 1)
        doorway = (x == self.pitch // 2) & room.any() & (self.pitch > 4)
        return (x == 0) | (y == 0) | doorway | (room & (self.pitch > 4))

    def contains(self, cell: Cell) -> bool:
        inside = all(0 <= at < size for at, size in zip(cell, self.is_open.shape, strict=True))
        return inside and bool(self.is_open[cell])

    def is_look_alike(self, cell: Cell) -> bool:
        (column, along), (row, beside) = (divmod(at, self.pitch) for at in cell)
        return self.look_alikes and along > 0 and beside == 0 and (column + row) % 2 == 0

    def faces(self, cell: Cell) -> list[Face]:
        """Those of one cell, in an order in which none hides a later one."""
        own = (self.seed, *cell)
        alike = self.is_look_alike(cell)
        look = (self.seed, cell[0] % self.pitch, 0) if alike else own
        centre = np.array([*cell, 0]) * CELL
        x, y = CELL * np.eye(3)[:2]
        faces = [
            Face("floor", centre + (y - x) / 2, x, -y, (*look, 4)),
            Face("ceiling", centre - (x + y) / 2 + HEIGHT * _UP, x, y, (*look, 5)),
        ]
        walls = []
        for number, (dx, dy) in enumerate(_SIDES):
            if not self.contains((cell[0] + dx, cell[1] + dy)):
                right = np.array([dy, -dx, 0]) * CELL
                corner = centre + np.array([dx, dy, 0]) * CELL / 2 - right / 2 + HEIGHT * _UP
                detail = (*own, number) if alike else ()
                walls.append(Face("wall", corner, right, -HEIGHT * _UP, (*look, number), detail))
        random = np.random.default_rng(look)
        is_junction = cell[0] % self.pitch == cell[1] % self.pitch == 0
        if walls and not is_junction and random.random() < _CABINET_SHARE:
            return faces + walls + _cabinet(walls[random.integers(len(walls))], random)
        return faces + walls

    def visible_cells(self, position: Array, heading: float, half_angle: float) -> list[Cell]:
        """Far to near: those that a fan of rays crosses before it meets a wall."""
        angles = heading + np.linspace(-half_angle, half_angle, 160)
        distances = np.arange(0, max(self.is_open.shape), 0.25)
        is_open = np.pad(self.is_open, 1)
        x, y = (
            np.rint(start / CELL + 1 + np.outer(along, distances)).astype(int).clip(0, size - 1)
            for start, along, size in zip(
                position[:2], (np.cos(angles), np.sin(angles)), is_open.shape, strict=True
            )
        )
        reached = np.logical_and.accumulate(is_open[x, y], axis=1)
        seen = np.zeros_like(is_open)
        seen[x[reached], y[reached]] = True
        # The rays are sparse, and may miss a sliver of the next cell.
        near = (
            seen[1:-1, 1:-1] | seen[2:, 1:-1] | seen[:-2, 1:-1] | seen[1:-1, 2:] | seen[1:-1, :-2]
        )
        cells = np.argwhere(near & self.is_open)
        steps = np.abs(cells - np.rint(position[:2] / CELL)).sum(axis=1)
        return [(column, row) for column, row in cells[np.argsort(-steps, kind="stable")].tolist()]


def _cabinet(wall: Face, random: np.random.Generator) -> list[Face]:
    width, height = random.uniform(0.35, 0.6) * wall.across, random.uniform(0.7, 1.8) * _UP
    out = np.cross(wall.across / CELL, _UP) * _CABINET_DEPTH
    back = wall.corner + wall.down + random.uniform(0.1, 0.3) * wall.across + height
    rectangles = [
        (back + out, width, -height),
        (back, out, -height),
        (back + out + width, -out, -height),
        (back, width, out),
    ]
    return [Face("cabinet", *sides, (*wall.pattern, n + 1)) for n, sides in enumerate(rectangles)]
