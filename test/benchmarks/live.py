"""Each sequence through the live node at its own frame rate, compared with the offline run."""

import sys

from support.files import differing_fields
from support.ros_rig import Rig

from benchmarks import SCRATCH, SEQUENCES, track

RUNS = [
    ("kitti_06", "mono"),
    ("euroc_mh01", "mono"),
    ("tum_fr1_rpy", "rgbd"),
    ("redkitchen", "mono"),
    ("kitti_06", "stereo"),
    ("euroc_mh01", "stereo"),
]

for name, mode in [word.split(":") for word in sys.argv[1:]] or RUNS:
    source = [SEQUENCES / name, "--mode", mode]
    offline, summary = track(*source)
    print(f"\n{name}, {mode}")
    for key in ("median_latency_ms", "median_matches", "matches_within_4px_of_epipolar_line"):
        print(f"offline {key}: {summary[key]:.3f}")
    with Rig(SCRATCH) as rig:
        rig.spawn(mode=mode)
        print(rig.play(*source, "--wait", 60, "--stats"), end="")
    with Rig(SCRATCH) as rig:
        rig.spawn(mode=mode, lossless=True)
        recorded = SCRATCH / f"{name}_{mode}"
        rig.play(*source, "--wait", 60, "--rate", 0, "--lockstep", "--record", recorded)
    print("lossless differs in:", differing_fields(recorded, offline / "results") or "nothing")
