"""superpoint track"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.backends.selection import BackendSettings
from superpoint_core.cli import replay_setup
from superpoint_core.cli.track_run import FILES, TrackRun
from superpoint_core.errors import InputError
from superpoint_core.exports.reconstruction import require
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint track my_bag --out results --video --report
superpoint track my_bag --out results --topic /cam0/image_raw --calibration camchain.yaml
superpoint track kitti_06 --out results --trajectory poses.tum
superpoint track my_bag --out results --trajectory poses.tum --backend orbslam3"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    replay_setup.add_source_and_folder(parser)
    add = parser.add_argument
    add("--video", action="store_true", help="write tracks.mp4")
    add("--report", action="store_true", help="write report.html, with ORB beside")
    add("--trajectory", type=Path, metavar="FILE", help="write poses in TUM format")
    add("--colmap", action="store_true", help="write colmap.db")
    add("--hloc", action="store_true", help="write hloc's HDF5 files")
    replay_setup.add_settings(parser, "back-end, for --trajectory")


def run(options: Namespace) -> None:
    backend = shared.settings_from(options, BackendSettings)
    changed = [f"--{name}" for name in BackendSettings.model_fields if backend.is_changed(name)]
    if changed and not options.trajectory:
        raise InputError(f"without --trajectory FILE, there is no use for {' or '.join(changed)}")
    for package in ["pycolmap"] * options.colmap + ["h5py"] * options.hloc:
        require(package)
    wanted = bool(options.trajectory)
    outputs = [options.out / name for name in FILES] + [options.trajectory] * wanted
    TrackRun(replay_setup.set_up(options, "--trajectory" * wanted, outputs)).play()
