"""Descriptor distances of right and wrong nearest neighbours, on warped held-back photos."""

import cv2
import numpy as np
from support import DATA

from superpoint_core import Extractor, match
from superpoint_core.geometry import homographies as geometry
from superpoint_core.training.noise import add_noise, to_bytes
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import load_recipe

recipe = load_recipe("shipped")
stage, photos = recipe.stages[-1], Photos(DATA / "photos", recipe.short_side)
extractor, random = Extractor(), np.random.default_rng(0)
found = {binary: {"right": [], "wrong": [], "unrelated": []} for binary in (False, True)}
other = None
for name in photos.split(recipe.validation_photos)[1] * 3:
    photo = photos.load(name)
    size = geometry.size_of(photo)
    warp = geometry.sample_homography(random, size, stage.ranges)
    view = cv2.warpPerspective(photo, warp, size) / np.float32(255)
    first = extractor(photo)
    second = extractor(to_bytes(add_noise(random, view, stage.noise, stage.noise_probability)))
    for binary, lists in found.items():
        loose = {"max_distance": 2, "max_hamming": 256, "ratio": 1, "verify": False}
        pairs = match(first, second, binary=binary, **loose)
        errors = np.hypot(
            *(geometry.warp_points(pairs.previous_keypoints, warp) - pairs.keypoints).T
        )
        lists["right"] += pairs.distances[errors <= 3].tolist()
        lists["wrong"] += pairs.distances[errors > 8].tolist()
        if other is not None:
            lists["unrelated"] += match(first, other, binary=binary, **loose).distances.tolist()
    other = first

for binary, limits in ((False, (0.5, 0.6, 0.7, 0.8, 0.9)), (True, (35, 45, 55, 65, 75))):
    print("Hamming" if binary else "Euclidean", "share of mutual matches at or under", limits)
    for kind, distances in found[binary].items():
        print(f"  {kind:10}", *(f"{np.mean(np.array(distances) <= t):.2f}" for t in limits))
