"""superpoint slam"""

from argparse import ArgumentParser, Namespace

from superpoint_core.cli import replay_setup
from superpoint_core.cli.slam_run import FILES, SlamRun

EXAMPLES = """\
superpoint slam demo --out results
superpoint slam my_bag --out results --topic /left/image_raw --right-topic /right/image_raw
superpoint slam my_bag --out results --backend orbslam3 --ground-truth truth.tum"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    replay_setup.add_source_and_folder(parser)
    replay_setup.add_settings(parser, "back-end")


def run(options: Namespace) -> None:
    outputs = [options.out / name for name in FILES]
    SlamRun(replay_setup.set_up(options, "the trajectory", outputs)).play()
