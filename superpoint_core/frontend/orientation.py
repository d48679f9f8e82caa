"""Photos taken with the camera on its side: described turned, and reported in stored pixels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import MatchSettings, match_with


class Orientation:
    """Follows a change of the EXIF tag only if that matches better: looking down, it flaps."""

    def __init__(self) -> None:
        self._turns = self._tag = 0
        self._previous: Features | None = None

    def extract(self, tag: int, extract: Callable[[int], list[Features]]) -> list[Features]:
        """`extract` describes the frame's images after so many anticlockwise quarter turns."""
        options = {self._turns: _turned_back(extract(self._turns), self._turns)}
        if (previous := self._previous) is not None and tag != self._tag:
            other, rules = (self._turns + tag - self._tag) % 4, MatchSettings.parse({})
            options[other] = _turned_back(extract(other), other)
            self._turns = max(
                options, key=lambda n: len(match_with(previous, options[n][0], rules))
            )
        self._tag, self._previous = tag, options[self._turns][0]
        return options[self._turns]


def _turned_back(views: list[Features], turns: int) -> list[Features]:
    for _ in range(turns):
        views = [_quarter_back(view) for view in views]
    return views


def _quarter_back(view: Features) -> Features:
    (x, y), (width, height) = view.keypoints.T, view.image_size
    return replace(
        view,
        keypoints=np.stack([height - 1 - y, x], axis=1),
        image_size=(height, width),
        image=np.rot90(view.image, -1),
        mask=np.rot90(view.mask, -1),
    )
