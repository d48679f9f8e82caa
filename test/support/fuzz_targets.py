"""Each parser of ours: a function that writes sound files and gives back how to read them."""

import io
import struct
import zipfile
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import zstandard

from superpoint_core.backends.vocabulary import train_vocabulary
from superpoint_core.backends.vocabulary_files import read_vocabulary
from superpoint_core.frame import Frame
from superpoint_core.frontend.codebook import WORDS, shipped_codebook
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import space_of
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.programs.parameter_files import read_parameters
from superpoint_core.slam.keyframes import StoredKeyframes
from superpoint_core.slam.map_file import StoredMap, load_map
from superpoint_core.slam.pose_graph import EDGE, NODE
from superpoint_core.slam.views import POINT, View
from superpoint_core.sources import demo
from superpoint_core.sources.calibration.files import read_calibration, read_imu_calibration
from superpoint_core.sources.colmap_models import find_paired_views
from superpoint_core.sources.imu.files import read_imu_table
from superpoint_core.sources.ros_images import decode_image
from superpoint_core.sources.trajectories import read_trajectory
from superpoint_core.training.recipe import load_recipe
from support import camera_files, layouts
from support.files import read, static_transforms, write_bag
from support.fuzzing import damaged_bytes, damaged_text
from support.layouts import POSES, as_row, depth, image, put
from support.messages import imu, pose_message

_RELEASED = Path(__file__).parents[1] / "released"
_TEXTS = (".txt", ".csv", ".yaml", ".json", ".xml")


def damaged(path, data, random):
    """Where a checksum would hide the damage from the checks behind it, it is made right again."""
    if path.suffix == ".spmap" and random.random() < 0.9:
        start = 16 + struct.unpack_from("<I", data, 12)[0]
        header, body = data[16:start], bytearray(data[start:-4])
        if random.random() < 0.3:
            header = damaged_text(header, random)
        else:
            place = random.randrange(min(len(body), random.choice([1500, len(body)])) - 8) & ~3
            body[place : place + 4] = damaged_bytes(body[place : place + 4], random).ljust(4)[:4]
        data = data[:12] + struct.pack("<I", len(header)) + header + body
        return data + struct.pack("<I", zlib.crc32(data))
    if path.suffix == ".npz" and random.random() < 0.7:
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            chosen, damage = (
                random.choice(old.namelist()),
                random.choice([damaged_bytes, damaged_text]),
            )
            for name in old.namelist():
                new.writestr(
                    name, damage(old.read(name), random) if name == chosen else old.read(name)
                )
        return out.getvalue()
    return (damaged_text if path.suffix in _TEXTS else damaged_bytes)(data, random)


def _check_cameras(*cameras):
    for camera in filter(None, cameras):
        assert np.isfinite([*camera.k, *camera.d, *camera.r, *camera.p]).all()
        assert all(0 <= side < 2**32 for side in camera.size)


def _check_truth(truth):
    assert np.isfinite(truth.poses).all() and len(truth.poses) == len(truth.seconds) > 0
    truth.at(10**9)


def _read_source(path, **settings):
    source, frames = read(path, **settings)
    for frame in frames:
        if isinstance(frame, Frame):
            assert abs(frame.stamp) < 2**63
            _check_cameras(frame.camera, frame.right_camera)
    if source.ground_truth:
        _check_truth(read_trajectory(source.ground_truth, source))


def _calibration(files):
    def write(folder):
        first = camera_files.write_files(folder, files)

        def parse():
            found = read_calibration(first)
            _check_cameras(found.left, found.right)
            assert np.isfinite(found.depth_unit)
            if found.imu:
                read_imu_calibration([first])

        return parse

    return write


def _layout(lay_out):
    def write(folder):
        lay_out(folder)
        return lambda: _read_source(folder)

    return write


def _euroc(folder):
    put(folder / "cam0/data/1.png", image(0))
    put(folder / "cam0/data.csv", "#timestamp [ns],filename\n1000000000,1.png\n1100000000,1.png")
    put(folder / "cam0/sensor.yaml", f"intrinsics: [9, 9, 8, 6]\nT_BS: {POSES[1].tolist()}")
    put(folder / "imu0/sensor.yaml", camera_files.IMU_FILE)
    put(folder / "imu0/data.csv", "#time,wx,wy,wz,ax,ay,az\n1000000000,1,2,3,4,5,6\n" * 2)
    put(folder / "mocap0/data.csv", "1000000000,1,2,3,1,0,0,0\n1100000000,1,2,3,0,1,0,0")


def _kitti(folder):
    for name in ("image_0/0.png", "image_0/1.png", "image_1/0.png"):
        put(folder / name, image(0))
    put(folder / "times.txt", "2011-09-26 13:02:25.96\n2011-09-26 13:02:26.1")
    put(folder / "calib.txt", [(f"P{n}: 9 0 8 {-n} 0 9 6 0 0 0 1 0",) for n in range(2)])
    put(folder / "poses.txt", [pose[:3].ravel() for pose in POSES[:2]])


def _bag(storage, compression=None):
    def write(folder):
        topics = {
            "/image": [image(1)] * 2,
            "/camera_info": [demo.CAMERA],
            "/depth": [depth(1000)] * 2,
            "/imu": [imu((1, 2, 3), (4, 5, 6))] * 2,
            "/tf_static": [static_transforms(("base_link", "camera", POSES[1]))],
            "/gt": [pose_message("Odometry", pose, "base_link") for pose in POSES],
        }
        path = write_bag(folder / "b.bag", topics, storage, compression)
        if path.is_dir():
            (path / "metadata.yaml").unlink()  # which is not read
        return lambda: _read_source(path)

    return write


def _payload(description, data):
    def write(folder):
        (path := folder / "message").write_bytes(data)
        return lambda: decode_image(SimpleNamespace(format=description, data=path.read_bytes()))

    return write


def _tables(folder):
    rows = [("t,x,y,z,qx,qy,qz,qw",)] + [(n, *as_row(p)) for n, p in enumerate(POSES)]
    put(folder / "poses.csv", "\n".join(",".join(map(str, row)) for row in rows))
    put(
        folder / "imu.txt", "# sec nsec gx [deg/s] gy gz ax ay az\n1 5 1 2 3 4 5 6\n2 5 1 2 3 4 5 6"
    )
    return lambda: (
        read_imu_table(folder / "imu.txt"),
        _check_truth(read_trajectory(folder / "poses.csv")),
    )


def _colmap(folder):
    put(folder / "a/cameras.txt", "1 OPENCV 16 12 9 9 8 6 0.1 0 0 0")
    put(folder / "a/images.txt", "1 1 0 0 0 1 2 3 1 a.png\n\n2 1 0 0 0 1 2 4 1 b.png\n1 2 3")
    for scene in "ab":
        put(folder / scene / "pairs.txt", "a.png b.png")
    (folder / "b/cameras.bin").write_bytes(struct.pack("<QIiQQ4d", 1, 1, 1, 16, 12, 9, 9, 8, 6))
    views = (struct.pack("<I7dI6sQ", 1, 1, 0, 0, 0, 1, 2, 3, 1, n, 0) for n in (b"a.png", b"b.png"))
    (folder / "b/images.bin").write_bytes(struct.pack("<Q", 2) + b"".join(views))
    return lambda: find_paired_views(folder)


def _vocabulary(name):
    def write(folder):
        random = np.random.default_rng(0)
        tree = train_vocabulary(list(random.integers(0, 256, (3, 9, 32), np.uint8)), 2, 2)
        tree.save(folder / name) if name.endswith("npz") else put(folder / name, tree.as_text())
        return lambda: read_vocabulary(folder / name).bag_of_words(tree.centres)

    return write


def _map(folder):
    nodes, edges, points = np.zeros(3, NODE), np.zeros(2, EDGE), np.zeros(9, POINT)
    nodes["pose"], edges["first"], edges["second"] = POSES, (0, 1), (1, 2)
    edges["first_from_second"], edges["covariance"] = POSES[1], np.eye(6)
    points["inverse_depth"], weights = 0.5, load_weights().id
    views, signatures = [View(points, 480, 0.02)] * 3, np.zeros((WORDS, 3), np.uint64)
    codebook = shipped_codebook(space_of(weights))
    contents = StoredKeyframes(np.arange(3), views, np.ones(3), signatures, codebook)
    StoredMap("a", weights, False, nodes, edges, contents).save(folder / "m.spmap")
    return lambda: load_map(folder / "m.spmap").pieces


def _released(name, parse):
    def write(folder):
        (path := folder / Path(name).name).write_bytes((_RELEASED / name).read_bytes())
        return lambda: parse(path)

    return write


_RVL = bytes(12) + struct.pack("<II2I", 3, 2, 0x24A12222, 0)
_ZSTD = struct.pack("<IIBII", 2, 3, 0, 3, 5) + b"mono8" + zstandard.compress(bytes(6))
_PLAIN = {
    "dso": "RadTan 0.5 0.6 0.5 0.5 -0.2 0 0 0\n752 480\ncrop\n8 8",
    "numbers": "fx fy cx cy\n458 457 367 248",
    "cameras": "1 SIMPLE_RADIAL 752 480 458 367 248 0.1",
}
_XML = "<s><K><rows>3</rows><cols>3</cols><data>9 0 8 0 9 6 0 0 1</data></K><size>16 12</size></s>"
_ORB_SLAM = "%YAML:1.0\nCamera.type: PinHole\nCamera.bf: 40\nDepthMapFactor: 5000\n" + "".join(
    f"Camera.{name}: 9\n" for name in ("fx", "fy", "cx", "cy", "k1", "width", "height")
)
TARGETS = {
    **{name: _calibration(files) for name, files in camera_files.PAIRS.items()},
    **{name: _calibration({"c.txt": text}) for name, text in _PLAIN.items()},
    "xml": _calibration({"c.xml": _XML}),
    "orb_slam": _calibration({"c.yaml": _ORB_SLAM}),
    **{
        lay_out.__name__.strip("_"): _layout(lay_out)
        for lay_out in (_euroc, _kitti, layouts.eth3d, layouts.openloris, layouts.scannet)
    },
    "icl_nuim": _layout(layouts.icl_nuim),
    "tartanair": _layout(layouts.tartanair),
    "mcap": _bag("mcap"),
    "mcap_zstd": _bag("mcap", "MESSAGE"),
    "sqlite3": _bag("sqlite3"),
    "ros1": _bag("ros1"),
    "ros1_lz4": _bag("ros1", "LZ4"),
    "rvl": _payload("32FC1; compressedDepth rvl", _RVL),
    "zstd": _payload("zstd", _ZSTD),
    "tables": _tables,
    "colmap": _colmap,
    "vocabulary_text": _vocabulary("words.txt"),
    "vocabulary_npz": _vocabulary("words.npz"),
    "map": _map,
    "weights": _released("second/weights.safetensors", load_weights),
    "recipe": _released("recipe.yaml", lambda path: load_recipe(str(path))),
    "parameters": _released(
        "frontend.yaml",
        lambda path: NodeSettings.parse(read_parameters(path, NodeSettings.model_fields).values),
    ),
}
