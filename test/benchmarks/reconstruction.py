"""How many of redkitchen's frames COLMAP registers from our database."""

import pycolmap

from benchmarks import SCRATCH, SEQUENCES, track

pycolmap.logging.minloglevel = 2
source = SEQUENCES / "redkitchen"
out, summary = track(source, "--colmap")
options = pycolmap.IncrementalPipelineOptions(extract_colors=False)
models = pycolmap.incremental_mapping(out / "colmap.db", source, SCRATCH / "sparse", options)
largest = max(models.values(), key=lambda model: model.num_reg_images())
print(f"{largest.num_reg_images()} of {summary['frames']} frames in one model")
print(f"{largest.num_points3D()} points, {largest.compute_mean_reprojection_error():.2f} px")
