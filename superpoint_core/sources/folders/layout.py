"""Where a folder keeps its images, times, calibration and ground truth."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Mode
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.sources.base import SourceSettings, Transforms
from superpoint_core.sources.calibration.files import read_calibration
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.folders.series import frame_numbers
from superpoint_core.sources.folders.times import Stamped, times_in_names, with_listed_times
from superpoint_core.sources.image_files import list_images, read_image
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.trajectories import Trajectory

NO_TIMES = "none, so --fps"
_OWN_CALIBRATIONS = tuple(f"calibration.{kind}" for kind in ("yaml", "json", "yml", "xml"))
# Such a name may as well hold something else, so a file that cannot be read is passed over.
_LIKELY_CALIBRATIONS = ("calibration.txt", "camera-intrinsics.txt", "intrinsics.txt", "camera.txt")


@dataclass
class Layout:
    name: str
    images: Stamped
    times: str  # where they come from
    calibration: Calibration | None = None
    # Each image's right or depth image, if it has one. `auto` takes the first mode.
    partners: dict[Mode, list[Path | None]] = field(default_factory=dict)
    depth_unit: float = 0.0
    depth_camera: Camera | None = None  # set where depth has another focal length than the image
    ground_truths: list[Path] = field(default_factory=list)  # the first that exists is taken
    read_poses: Callable[[Path], Trajectory | None] | None = None  # if they need converting
    imu: RecordedImu | None = None
    frame_id: str = "camera"
    transforms: Transforms | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def paths(self) -> list[Path]:
        return [path for _, path in self.images]

    @property
    def size(self) -> Size | None:
        try:
            return size_of(read_image(self.images[0][1])) if self.images else None
        except InputError:
            return None

    def take_own_calibration(self, folder: Path, settings: SourceSettings) -> None:
        self.calibration = first_calibration((folder / n for n in _OWN_CALIBRATIONS), settings)
        try:
            likely = (folder / name for name in _LIKELY_CALIBRATIONS)
            self.calibration = self.calibration or first_calibration(likely, settings)
        except InputError as error:
            self.notes.append(f"carrying on uncalibrated: {error}")

    def take_published(self, camera: Camera, settings: SourceSettings) -> bool:
        """Where nothing else gives a calibration, and the images have the data set's size."""
        if self.calibration or settings.calibration or self.size != camera.size:
            return False
        self.calibration = replace(Calibration(camera), origin=f"published for {self.name}")
        return True


def images_in(folder: Path, with_arrays: bool = False) -> list[Path]:
    """Also from its `data` subfolder, as EuRoC and KITTI have it."""
    places = (place for place in (folder, folder / "data") if _can_be_listed(place))
    return next(filter(None, (list_images(place, arrays=with_arrays) for place in places)), [])


def _can_be_listed(folder: Path) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK)


def first_calibration(
    files: Iterable[Path], settings: SourceSettings, kitti_camera: int = 0
) -> Calibration | None:
    """The user's own replaces it, and may be given because this one cannot be read."""
    found = None if settings.calibration else next((p for p in files if p.is_file()), None)
    return read_calibration(found, None, kitti_camera) if found else None


def timed_layout(
    name: str, images: list[Path], folder: Path, settings: SourceSettings, rate: float = 0.0
) -> Layout:
    """With the best times there are. `rate` is a data set's, whose images are numbered."""
    named = times_in_names(images)
    ordered = [path for _, path in named] if named else images
    for place in (folder, images[0].parent) if images else ():
        for listing in ("times.txt", "timestamps.txt"):
            if (place / listing).is_file():
                return Layout(name, with_listed_times(ordered, place / listing), listing)
    if named and "fps" not in settings.given():
        return Layout(name, named, "the files' names")
    counts = [key[0] for key in frame_numbers(ordered) if len(key) == 1 and key[0] < 10**8]
    if rate and len(counts) == len(ordered):
        return numbered_layout(name, list(zip(counts, ordered, strict=True)), settings, rate)
    return numbered_layout(name, list(enumerate(ordered)), settings, rate)


def numbered_layout(name: str, numbered: Stamped, settings: SourceSettings, rate: float) -> Layout:
    own = rate and "fps" not in settings.given()
    period = NANOSECONDS / (rate if own else settings.fps)
    images = [(round(number * period), path) for number, path in numbered]
    return Layout(name, images, f"the data set's {rate:g} frames a second" if own else NO_TIMES)
