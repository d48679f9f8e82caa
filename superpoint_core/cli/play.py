"""superpoint play: hands over to `superpoint_ros.player`."""

import os
import sys
from argparse import ArgumentParser, Namespace

from superpoint_core.programs.play_options import add_play_options

EXAMPLES = """\
superpoint play my_bag --stats
superpoint play my_bag --rate 0.5 --ros-args -r image:=/cam/image_raw"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    add_play_options(parser)


def run(_: Namespace) -> None:
    os.execv(sys.executable, [sys.executable, "-m", "superpoint_ros.player", *sys.argv[2:]])
