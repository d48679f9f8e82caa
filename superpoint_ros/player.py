"""Entry point of `superpoint play`."""

import sys
from argparse import ArgumentParser

from superpoint_core.cli.main import parse
from superpoint_core.cli.play import configure
from superpoint_ros.startup import run_with_ros


def main() -> int:
    parser = ArgumentParser("superpoint play", allow_abbrev=False)
    configure(parser)
    return run_with_ros("superpoint_ros.playback", parse(parser, sys.argv[1:]))


if __name__ == "__main__":
    sys.exit(main())
