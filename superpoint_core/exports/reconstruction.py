"""Features and matches for structure from motion: a COLMAP database and hloc's HDF5 files."""

import importlib
from collections import deque
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.matching import MatchSettings, match_with
from superpoint_core.frontend.pipeline import Result
from superpoint_core.geometry.cameras import Camera

# Near frames connect the sequence; far ones give the baseline that triangulation needs.
_FRAME_GAPS = (1, 2, 3, 5, 8, 13, 21)
_MIN_MATCHES = 15
Pairs = list[tuple[str, Matches]]


def require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise InputError(f"this export needs {package}: install the [export] extra") from error


class ReconstructionExport:
    def __init__(self, out: Path, colmap: bool, hloc: bool, settings: MatchSettings) -> None:
        self._images, self._hloc = out / "images", hloc
        self._settings = settings.changed(search_radius=0, refine=False)  # the tracker has
        self._recent: deque[tuple[str, Features]] = deque(maxlen=max(_FRAME_GAPS))
        self._writers: list[_ColmapWriter | _HlocWriter] = []
        if colmap:
            self._writers.append(_ColmapWriter(out / "colmap.db"))
        if hloc:
            self._writers.append(_HlocWriter(out / "hloc"))

    def add(self, result: Result) -> None:
        name = result.image_name
        if not name:  # a bag or a video has no files for these tools to open
            name = f"{result.index:06d}.png"
            self._images.mkdir(exist_ok=True)
            (self._images / name).write_bytes(cv2.imencode(".png", result.grey)[1].tobytes())
        if self._hloc and len(name.split()) > 1:
            raise InputError(
                f"hloc's pairs.txt cannot hold the space in {name!r}: rename the files"
            )
        pairs = []
        for other, features in (self._recent[-g] for g in _FRAME_GAPS if g <= len(self._recent)):
            matches = match_with(features, result.features, self._settings)
            if len(matches) >= _MIN_MATCHES:
                pairs.append((other, matches))
        for writer in self._writers:
            writer.add(name, result, pairs)
        self._recent.append((name, result.features))

    def close(self) -> None:
        for writer in self._writers:
            writer.close()


class _ColmapWriter:
    def __init__(self, path: Path) -> None:
        self._colmap = require("pycolmap")
        self._database = self._colmap.Database.open(str(path))
        self._rigs: dict[object, tuple[Any, int]] = {}

    def add(self, name: str, result: Result, pairs: Pairs) -> None:
        colmap, database = self._colmap, self._database
        camera, rig_id = self._rig(result.camera, result.features.image_size)
        image_id = database.write_image(colmap.Image(name=name, camera_id=camera.camera_id))
        frame = colmap.Frame(rig_id=rig_id)
        frame.add_data_id(colmap.data_t(camera.sensor_id, image_id))
        database.write_frame(frame)
        keypoints = result.features.keypoints + 0.5  # COLMAP's first pixel centre is (0.5, 0.5)
        database.write_keypoints(image_id, keypoints)
        for other_name, matches in pairs:
            other = database.read_image_with_name(other_name)
            indices = np.stack([matches.previous_indices, matches.indices], axis=1)
            geometry = colmap.estimate_two_view_geometry(
                database.read_camera(other.camera_id),
                database.read_keypoints(other.image_id)[:, :2].astype(np.float64),
                camera,
                keypoints.astype(np.float64),
                indices,
            )
            database.write_matches(other.image_id, image_id, indices)
            database.write_two_view_geometry(other.image_id, image_id, geometry)

    def _rig(self, calibration: Camera | None, size: tuple[int, int]) -> tuple[Any, int]:
        if (calibration, size) not in self._rigs:
            model, parameters = _colmap_model(calibration, size)
            camera = self._colmap.Camera(
                model=model, width=size[0], height=size[1], params=parameters
            )
            camera.has_prior_focal_length = calibration is not None
            camera.camera_id = self._database.write_camera(camera)
            rig = self._colmap.Rig()
            rig.add_ref_sensor(camera.sensor_id)
            self._rigs[calibration, size] = camera, self._database.write_rig(rig)
        return self._rigs[calibration, size]

    def close(self) -> None:
        self._database.close()


def _colmap_model(camera: Camera | None, size: tuple[int, int]) -> tuple[str, list[float]]:
    if camera is None:  # COLMAP's own first guess
        return "SIMPLE_RADIAL", [1.2 * max(size), size[0] / 2, size[1] / 2, 0]
    pinhole, d = (camera.intrinsics + (0, 0, 0.5, 0.5)).tolist(), [*camera.d, *[0.0] * 8]
    if camera.model == "equidistant":
        return "OPENCV_FISHEYE", pinhole + d[:4]
    if any(d[4:]):
        return "FULL_OPENCV", pinhole + d[:8]
    return ("OPENCV", pinhole + d[:4]) if any(d) else ("PINHOLE", pinhole)


class _HlocWriter:
    def __init__(self, folder: Path) -> None:
        h5py = require("h5py")
        folder.mkdir()
        self._features = h5py.File(folder / "features.h5", "w")
        self._matches = h5py.File(folder / "matches.h5", "w")
        self._pairs = (folder / "pairs.txt").open("w", encoding="utf-8")

    def add(self, name: str, result: Result, pairs: Pairs) -> None:
        features, group = result.features, self._features.create_group(name)
        group["keypoints"], group["scores"] = features.keypoints, features.scores
        group["descriptors"], group["image_size"] = features.descriptors.T, features.image_size
        group["keypoints"].attrs["uncertainty"] = 1.0
        for other, matches in pairs:
            first = self._features[other]["descriptors"][()].T
            partners, scores = np.full(len(first), -1, np.int16), np.zeros(len(first), np.float16)
            partners[matches.previous_indices] = matches.indices
            products = first[matches.previous_indices] * features.descriptors[matches.indices]
            scores[matches.previous_indices] = (products.sum(axis=1) + 1) / 2
            pair = self._matches.create_group(f"{other}/{name}")
            pair["matches0"], pair["matching_scores0"] = partners, scores
            self._pairs.write(f"{other} {name}\n")
        for file in (self._features, self._matches, self._pairs):
            file.flush()

    def close(self) -> None:
        for file in (self._features, self._matches, self._pairs):
            file.close()
