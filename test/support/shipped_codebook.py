"""Fits the codebook that `Places` ships. From `test/`: python -m support.shipped_codebook PHOTOS"""

import sys
from pathlib import Path

import cv2
import numpy as np

from superpoint_core import Extractor
from superpoint_core.frontend.codebook import FOLDER, Codebook
from superpoint_core.models.weights import space_of
from superpoint_core.sources.image_files import list_images

if __name__ == "__main__":
    extractor, paths = Extractor(threads=1), sorted(list_images(Path(sys.argv[1])))[::2]
    found = (extractor(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)) for path in paths)
    bits, ids = zip(*((each.binary_descriptors, each.weights_id) for each in found), strict=True)
    Codebook.fit(np.concatenate(bits)[::3]).save(FOLDER / f"{space_of(ids[0])}.npz")
