"""Entry point of `superpoint play`."""

import sys
from argparse import ArgumentParser

from superpoint_core.programs.play_options import add_play_options
from superpoint_core.programs.running import parse
from superpoint_ros.startup import run_with_ros


def main() -> int:
    parser = ArgumentParser("superpoint play", allow_abbrev=False)
    add_play_options(parser)
    return run_with_ros("superpoint_ros.playback", parse(parser, sys.argv[1:]))


if __name__ == "__main__":
    sys.exit(main())
