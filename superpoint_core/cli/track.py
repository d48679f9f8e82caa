"""superpoint track"""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path

from superpoint_core.backends.selection import BackendSettings
from superpoint_core.cli import replay_batch, replay_setup
from superpoint_core.cli.track_run import FILES, TrackRun
from superpoint_core.errors import InputError
from superpoint_core.exports.reconstruction import require
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint track my_bag --out results --video --report
superpoint track my_bag --out results --topic /cam0/image_raw --calibration camchain.yaml
superpoint track kitti_06 --out results --trajectory poses.tum
superpoint track my_bag --out results --trajectory poses.tum --backend orbslam3
superpoint track bag_a bag_b --out results --vary weights=tiny,small"""
_DEFAULTS = {"backend": "reference"}


def configure(parser: ArgumentParser) -> None:
    replay_setup.add_sources_and_folder(parser)
    add = parser.add_argument
    add("--video", action="store_true", help="write tracks.mp4")
    add("--report", action="store_true", help="write report.html, with ORB beside")
    add("--trajectory", type=Path, metavar="FILE", help="write poses in TUM format")
    add("--colmap", action="store_true", help="write colmap.db")
    add("--hloc", action="store_true", help="write hloc's HDF5 files")
    text = "run ORB, or the stock ORB-SLAM3, beside ours for the report (default: yes)"
    add("--compare", action=BooleanOptionalAction, help=text)
    replay_batch.configure(parser, run)
    replay_setup.add_settings(parser, _DEFAULTS, "back-end, for --trajectory")


def run(options: Namespace) -> None:
    backend = shared.settings_from(options, BackendSettings, _DEFAULTS)
    usual = BackendSettings.parse(_DEFAULTS)
    changed = [f"--{name}" for name, value in backend if value != getattr(usual, name)]
    changed += ["--base-frame"] * bool(options.base_frame and not options.report)
    if changed and not options.trajectory:
        raise InputError(f"without --trajectory FILE, there is no use for {' or '.join(changed)}")
    for package in ["pycolmap"] * options.colmap + ["h5py"] * options.hloc:
        require(package)
    wanted = bool(options.trajectory)
    command = replay_setup.Command(
        defaults=_DEFAULTS, needs_poses="--trajectory" * wanted, uses_imu=False
    )
    outputs = [options.out / name for name in FILES] + [options.trajectory] * wanted
    setup = replay_setup.set_up(options, command, outputs)
    if "features" in setup.source.origins:
        of_images = [
            f"--{n}" for n in ("video", "colmap", "hloc", "compare") if getattr(options, n)
        ]
        if of_images or not wanted:
            raise InputError(
                f"{options.source} holds features and no images, so it serves only for "
                "--trajectory, slam and localize" + "".join(f", not for {n}" for n in of_images)
            )
    TrackRun(setup).play()
