"""superpoint slam"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.cli import replay_batch, replay_setup
from superpoint_core.cli.path_run import DEFAULTS
from superpoint_core.cli.slam_run import FILES, SlamRun

EXAMPLES = """\
superpoint slam building --out monday
superpoint slam my_bag --out tuesday --map monday/map.spmap
superpoint slam my_bag --out results --topic /left/image_raw --right-topic /right/image_raw
superpoint slam my_bag --out results --backend orbslam3 --ground-truth truth.tum
superpoint slam bag_a bag_b --out results --vary weights=tiny,small --vary imu=auto,off"""


def configure(parser: ArgumentParser) -> None:
    replay_setup.add_sources_and_folder(parser)
    text = "extend this map; the extended one is written to DIR"
    parser.add_argument("--map", type=Path, metavar="FILE", help=text)
    replay_batch.configure(parser, run)
    replay_setup.add_settings(parser, DEFAULTS, "back-end")


def run(options: Namespace) -> None:
    command = replay_setup.Command(defaults=DEFAULTS, needs_poses="the trajectory")
    SlamRun(replay_setup.set_up(options, command, [options.out / name for name in FILES])).play()
