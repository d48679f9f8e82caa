"""Pose AUC@5 with another model on each side of a pair: python -m benchmarks.mixing [MODELS]"""

import sys
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from support import DATA

from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.pose import matched_pixels, pose_errors
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.grey import to_grey
from superpoint_core.sources.colmap_models import find_paired_views
from superpoint_core.sources.image_files import read_image

SCENES = find_paired_views(DATA / "views")
ITERATIONS = (100, 1000)  # as in `eval pose`


@cache
def method_of(model):
    return open_methods(model, ExtractorSettings())[0]


@cache
def features_of(model, path):
    return method_of(model).extract(to_grey(read_image(path)))


def errors_of(views, models, binary):
    a, b = (features_of(model, view.path) for model, view in zip(models, views, strict=True))
    cameras = views[0].camera.fitted_to(a.image_size), views[1].camera.fitted_to(b.image_size)
    ends = matched_pixels(a, b, replace(method_of(models[0]), binary=binary), cameras)
    motion = views[1].from_world @ np.linalg.inv(views[0].from_world)
    return pose_errors(*ends, cameras[1].intrinsics, motion, 1, ITERATIONS)


def pose_auc(models, binary):
    """Each model takes each side of each pair."""
    by_scene = (
        [errors_of(pair, order, binary) for pair in scene.pairs for order in (models, models[::-1])]
        for scene in SCENES
    )
    return np.mean([metrics.auc(np.ravel(errors).tolist(), 5) for errors in by_scene])


for models in combinations(sys.argv[1:] or ["tiny", "small", "base"], 2):
    floats, bits = pose_auc(models, False), pose_auc(models, True)
    print(f"{' with '.join(models)}: {floats:.3f}, in 32 bytes {bits:.3f}", flush=True)
