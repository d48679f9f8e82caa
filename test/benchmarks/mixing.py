"""Pose AUC@5 with another model on each side of a pair: python -m benchmarks.mixing [MODELS]"""

import sys
from dataclasses import replace
from itertools import combinations

from support import DATA

from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.views import measure_scene
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.sources.colmap_models import find_paired_views

SCENES = find_paired_views(DATA / "views")


def pose_auc(methods, binary):
    """Each model takes each side of each pair."""
    a, b = (replace(method, binary=binary) for method in methods)
    by_scene = (
        measure_scene(scene, (a, b), 1)[0] + measure_scene(scene, (b, a), 1)[0] for scene in SCENES
    )
    return metrics.mean(metrics.auc(errors, 5) for errors in by_scene)


models = open_methods(",".join(sys.argv[1:]) or "tiny,small,base", ExtractorSettings())
for pair in combinations(models, 2):
    floats, bits = pose_auc(pair, False), pose_auc(pair, True)
    print(f"{pair[0].name} with {pair[1].name}: {floats:.3f}, in 32 bytes {bits:.3f}", flush=True)
