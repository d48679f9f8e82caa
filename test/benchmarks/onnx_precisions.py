"""Matching quality of each exported ONNX file, computed by ONNX Runtime."""

from functools import partial

from support import DATA
from support.tensorrt_double import onnxruntime_session

from benchmarks import SCRATCH, SEQUENCES, superpoint
from superpoint_core.evaluation.hpatches import evaluate_hpatches
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.pose import evaluate_pose
from superpoint_core.evaluation.scenes import find_scenes
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.sources.opening import open_source
from superpoint_core.sources.trajectories import read_trajectory

scenes = [s for s in find_scenes(DATA / "hpatches") if s.name.startswith("v_")]
scenes += find_scenes(DATA / "oxford")
kitchen = open_source(SEQUENCES / "redkitchen")
for precision in ("fp32", "fp16", "int8"):
    path = SCRATCH / f"{precision}.onnx"
    superpoint("export", "--precision", precision, "--out", path)
    session = onnxruntime_session(path.read_bytes())
    methods = open_methods("superpoint", ExtractorSettings())
    engine = partial(lambda session, batch: session.run(None, {"image": batch[:, None]}), session)
    methods[0].extract._engine, engine.trimmed = engine, None
    planar = evaluate_hpatches(scenes, methods, 1000).data["results"]["superpoint"]
    pose = evaluate_pose(kitchen, read_trajectory(kitchen.ground_truth), methods, 1).data["results"]
    print(
        f"{precision}: homography AUC@5 {planar['homography_auc']['5']:.3f},",
        f"pose AUC@10 {pose['superpoint']['pose_auc']['10']:.3f}",
    )
