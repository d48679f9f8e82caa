"""Peak memory against the length of a bag and the number of photos."""

import json

from support import DATA
from support.files import write_bag

from benchmarks import SCRATCH, superpoint
from superpoint_core.sources import demo
from superpoint_core.sources.image_files import list_images

walk = [demo.render(demo.pose_at(index))[0] for index in [*range(50), *range(50, 0, -1)]]
for repeats in (1, 10):
    bag = SCRATCH / f"bag{repeats}"
    write_bag(bag, {"/image": walk * repeats})
    peak = superpoint("track", bag, "--out", SCRATCH / f"out{repeats}")
    print(f"track, {len(walk) * repeats} frames: {peak:.0f} MB")

stages = [
    {"name": "label", "kind": "label", "homographies": 1},
    {"name": "joint", "kind": "joint", "steps": 80, "batch_size": 8, "width": 96, "height": 96},
]
(SCRATCH / "recipe.yaml").write_text(json.dumps({"start_from": "shipped", "stages": stages}))
for count in (60, 600):
    (folder := SCRATCH / f"photos{count}").mkdir()
    for index, path in enumerate(
        list_images(DATA / "photos", recursive=True)[: 600 : 600 // count]
    ):
        (folder / f"{index}{path.suffix}").symlink_to(path)
    train = ["train", "--config", SCRATCH / "recipe.yaml", "--images", folder]
    peak = superpoint(*train, "--out", SCRATCH / f"run{count}")
    print(f"label and train, {count} photos: {peak:.0f} MB")
