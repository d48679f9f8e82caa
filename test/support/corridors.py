"""A short loop through the rendered building, as the stand-in robot's camera sees it."""

from dataclasses import replace
from functools import cache

from numpy.linalg import inv

from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.building import Recording
from superpoint_core.sources.building_plan import Plan
from superpoint_core.sources.building_walks import Walk
from support.trees import LENS, MOUNT

BASE_FROM_CAMERA = MOUNT @ LENS[2]
LOOP = Recording(
    Plan(pitch=2),
    Walk([(0.5, 0), (2, 0), (2, 2), (0, 2), (0, 0), (2, 0)]),
    rate=8,
    camera=Camera.pinhole((320, 240), (190, 190, 159.5, 119.5)),
)
# Beside that path, by one camera with another lens.
REVISIT = replace(
    LOOP,
    walk=Walk([(2.05, 0.5), (2.05, 2.05), (0, 2.05)], height=1.2, seed=1),
    mode="mono",
    camera=Camera.pinhole((320, 240), (210, 210, 162.0, 118.0)),
)


def true_base(index, recording=LOOP):
    """In the frame of the base at the loop's start."""
    return BASE_FROM_CAMERA @ inv(LOOP.pose(0)) @ recording.pose(index) @ inv(BASE_FROM_CAMERA)


@cache
def loop_results():
    settings = {"threads": 1, "max_keypoints": 500, "mask_body": False, "detect": "auto"}
    return list(map(Frontend(FrontendSettings.parse(settings)).process, LOOP.frames()))
