"""`Places` on a loop of look-alike corridors; then its recall, time and memory as it grows."""

from itertools import islice, product
from time import process_time

import cv2
import numpy as np
from support import DATA

from benchmarks.walks import WHOLE
from superpoint_core import Extractor, Places
from superpoint_core.sources.image_files import list_images


def read(folder):
    return (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in list_images(folder))


def corridors(extractor, recent=10):
    loops = cv2.imread(str(WHOLE / "rtabmap_samples/loops.png"), cv2.IMREAD_GRAYSCALE) > 0
    places, right = Places(), []
    for index, features in enumerate(map(extractor, read(WHOLE / "rtabmap_samples/samples"))):
        if found := places.query(features, exclude=range(index - recent + 1, index)):
            right.append(loops[index, found[0].index])
        places.add(features)
    print(f"{extractor}: {sum(right)} of {loops.any(axis=1).sum()}, {right.count(False)} false")


def other_places():
    """The training photos, turned and mirrored."""
    for turns, mirrored in product(range(4), (1, -1)):
        for photo in read(DATA / "photos"):
            yield cv2.resize(np.rot90(photo[:, ::mirrored], turns), (560, 420))


def resident_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmRSS" in line) * 1.024e-3


def timed(action, items):
    results, times = [], []
    for item in items:
        start = process_time()
        results.append(action(item))
        times.append(1000 * (process_time() - start))
    return results, f"{np.median(times):.1f} ms (95%: {np.percentile(times, 95):.1f})"


def growth(extractor):
    day, night = (
        [extractor(cv2.resize(image, (640, 360), interpolation=cv2.INTER_AREA)) for image in images]
        for images in (read(WHOLE / "gardens_point" / f"{n}_right") for n in ("day", "night"))
    )
    unseen = list(map(extractor, read(WHOLE / "flat_lower_a/rgb")))
    places, others, before = Places(), map(extractor, other_places()), resident_megabytes()
    for features in day:
        places.add(features)
    for count in (1000, 10_000):
        _, adding = timed(places.add, islice(others, count - len(places)))
        answers, asking = timed(places.query, night)
        right = [bool(found) and abs(found[0].index - at) <= 3 for at, found in enumerate(answers)]
        mistaken, refusing = timed(places.query, unseen)
        print(
            f"{len(places)} places: {resident_megabytes() - before:.0f} MB more, add {adding}, "
            f"night {asking}, recall@1 {np.mean(right):.3f}, "
            f"unseen {refusing}, {sum(map(bool, mistaken))} of {len(unseen)} answered",
            flush=True,
        )


if __name__ == "__main__":
    cv2.setNumThreads(1)
    for model in ("tiny", "small", "base"):
        corridors(Extractor(weights=model, threads=1))
    growth(Extractor(threads=1))
