"""Pictures of tracks and matches."""

from collections import deque

import cv2
import numpy as np

from superpoint_core.arrays import Array

_TRAIL_FRAMES = 8
_AGE_COLOURS = ((1, 4, (60, 160, 255)), (4, 12, (60, 255, 255)), (12, 2**32, (80, 255, 80)))  # BGR
_NEW_COLOUR = (255, 160, 80)
_FRACTION_BITS = 3
_PATH_SIZE = (640, 480)


def _fixed(points: Array) -> Array:
    return np.rint(points * 2**_FRACTION_BITS).astype(np.int32)


def _lines(
    canvas: Array, segments: Array, colour: tuple[int, int, int], thickness: int = 1
) -> None:
    cv2.polylines(
        canvas, list(_fixed(segments)), False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS
    )


class TrackPainter:
    """Draws each track's last positions: orange when young, green when old. New points are blue."""

    def __init__(self) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_TRAIL_FRAMES)

    def remember(self, track_ids: Array, keypoints: Array) -> None:
        self._history.appendleft((track_ids, keypoints))

    def draw(self, grey: Array, ages: Array) -> Array:
        """The frame that was remembered last, in BGR."""
        canvas = cv2.cvtColor(cv2.convertScaleAbs(grey, alpha=0.8), cv2.COLOR_GRAY2BGR)
        ids, points = self._history[0]
        trails = [points]
        for earlier_ids, earlier_points in list(self._history)[1:]:
            _, here, there = np.intersect1d(ids, earlier_ids, True, return_indices=True)
            trails.append(trails[-1].copy())
            trails[-1][here] = earlier_points[there]
        paths, dots = np.stack(trails, axis=1), np.stack([points, points], axis=1)
        _lines(canvas, dots[ages == 0], _NEW_COLOUR, 2)
        for youngest, oldest, colour in _AGE_COLOURS:
            chosen = (ages >= youngest) & (ages < oldest)
            _lines(canvas, paths[chosen], colour)
            _lines(canvas, dots[chosen], colour, 3)
        return canvas


def draw_matches(first: Array, second: Array, start: Array, end: Array, correct: Array) -> Array:
    """Two images side by side: correct matches as green lines, wrong ones as red dots."""
    canvas = cv2.cvtColor(np.hstack([first, second]), cv2.COLOR_GRAY2BGR)
    segments = np.stack([start, end + (first.shape[1], 0)], axis=1)
    _lines(canvas, segments[correct], (80, 255, 80))
    _lines(canvas, segments[~correct].reshape(-1, 1, 2).repeat(2, axis=1), (60, 60, 255), 3)
    return canvas


def draw_paths(curves: dict[str, Array], title: str) -> Array:
    """(2, N) paths in metres. The last is drawn thin and green, over the others in grey."""
    canvas = np.full((*_PATH_SIZE[::-1], 3), 255, np.uint8)
    every = np.hstack(list(curves.values()))
    middle, span = (every.max(axis=1) + every.min(axis=1)) / 2, np.ptp(every, axis=1).clip(1e-3)
    scale = 0.7 * (_PATH_SIZE / span).min()
    styles = [((190, 190, 190), 7)] * (len(curves) - 1) + [((40, 150, 20), 2)]

    def write(text: str, place: tuple[int, int], colour: tuple[int, int, int]) -> None:
        cv2.putText(canvas, text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.55, colour, 1, cv2.LINE_AA)

    for row, ((name, curve), style) in enumerate(zip(curves.items(), styles, strict=True)):
        pixels = (curve.T - middle) * (scale, -scale) + np.divide(_PATH_SIZE, 2)
        _lines(canvas, pixels[None], *style)
        _lines(canvas, np.array([[[15, 48 + 20 * row], [40, 48 + 20 * row]]]), *style)
        write(name, (50, 53 + 20 * row), (0, 0, 0))
    write(title, (12, 25), (0, 0, 0))
    bar, floor = 10 ** np.floor(np.log10(200 / scale)), _PATH_SIZE[1] - 15
    _lines(canvas, np.array([[[15, floor], [15 + bar * scale, floor]]]), (0, 0, 0), 2)
    write(f"{bar:g} m", (15, floor - 10), (0, 0, 0))
    return canvas
