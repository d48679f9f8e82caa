"""The map and the path in a report, to be turned and zoomed in a browser with no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.sources.trajectories import Trajectory

_MOST_POINTS, _MOST_POSES, _MOST_LOOPS = 80_000, 20_000, 2000
_FRAME = """
<style>
#map{position:relative;border:1px solid #ccc;border-radius:6px;overflow:hidden;background:#fff}
#map canvas{display:block;width:100%;height:min(70vh,640px);touch-action:none;cursor:grab}
#map div{padding:.4rem .6rem;background:#f6f6f6;display:flex;flex-wrap:wrap;gap:.3rem 1rem}
#map button{font:inherit;min-width:2rem}#map label{white-space:nowrap}
</style>
<h2>Map and path</h2>
<div id="map"><div id="map-legend"></div>
<canvas tabindex="0" role="img" aria-label="The map's points and the path"></canvas>
<div id="map-controls"><span>Drag to turn, scroll to zoom, and drag with Shift to move.</span></div>
</div><noscript>The map needs JavaScript.</noscript>
"""


@dataclass(frozen=True)
class MapView:
    """Everything is in one frame whose z points up."""

    points: Array
    path: Sequence[Trajectory]  # its unbroken stretches
    loops: Sequence[tuple[int, int]] = ()  # the later stamp and the earlier one
    others: Mapping[str, Sequence[Array]] = field(default_factory=dict)  # stretches of positions
    unit: str = "m"

    def loop_ends(self) -> list[list[Array]]:
        """Where each loop was closed, and the earlier place if that is on this path."""
        if not self.path:
            return []
        path = Trajectory(
            np.concatenate([each.seconds for each in self.path]),
            np.concatenate([each.poses for each in self.path]),
        )
        loops = self.loops[:: len(self.loops) // _MOST_LOOPS + 1]
        ends = ([pose[:3, 3] for pose in map(path.at, loop) if pose is not None] for loop in loops)
        return list(filter(None, ends))

    def as_html(self) -> str:
        points = self.points[np.isfinite(self.points).all(axis=1)]
        points = points[:: len(points) // _MOST_POINTS + 1]
        start = self.path[0].seconds[0] if self.path else 0
        gaps = [
            {
                "from": _listed(before.poses[-1, :3, 3]),
                "to": _listed(after.poses[0, :3, 3]),
                "at": round(before.seconds[-1] - start, 2),
                "seconds": round(after.seconds[0] - before.seconds[-1], 2),
            }
            for before, after in zip(self.path, self.path[1:], strict=False)
        ]
        paths = {**self.others, "path": [each.poses[:, :3, 3] for each in self.path]}
        data = {
            "points": base64.b64encode(points.astype("<f4").tobytes()).decode(),
            "paths": {name: _thinned(stretches) for name, stretches in paths.items()},
            "loops": [_listed(np.array(ends)) for ends in self.loop_ends()],
            "loopCount": len(self.loops),
            "gaps": gaps,
            "unit": self.unit,
        }
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        script = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
        return f"{_FRAME}<script>const MAP={text};\n{script}</script>"


def _listed(positions: Array) -> list[object]:
    return list(np.round(positions, 4).tolist())


def _thinned(stretches: Sequence[Array]) -> list[list[object]]:
    stride = sum(map(len, stretches)) // _MOST_POSES + 1
    return [_listed(np.vstack([each[:-1:stride], each[-1:]])) for each in stretches]
