"""The player's flags, which `superpoint play --help` shows even where ROS is missing."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path

from superpoint_core.programs import options as shared
from superpoint_core.sources.base import SourceSettings


def add_play_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help=shared.SOURCE_HELP)
    add("--rate", type=float, default=1.0, help="speed; 0 is as fast as possible (default: 1)")
    add("--loop", action="store_true", help="start again at the end")
    add("--compressed", choices=("jpeg", "png"), help="publish CompressedImage instead")
    add("--best-effort", action="store_true", help="publish best-effort, as many cameras do")
    add("--clock", action="store_true", help="publish /clock from the stamps")
    add(
        "--wait", type=float, default=10.0, metavar="SECONDS", help="for a subscriber (default: 10)"
    )
    add(
        "--lockstep", action="store_true", help="never run more than a few frames ahead of the node"
    )
    add("--record", type=Path, metavar="DIR", help="record the node's results as a bag")
    add("--stats", action="store_true", help="print the node's frame rate, latency and matches")
    add("--picture", type=Path, metavar="FILE", help="save a picture of the node's last tracks")
    add("--ros-args", nargs="...", default=[], help="remappings and other ROS arguments")
    text = "metres in one unit of depth, in any encoding (default: the source's)"
    add("--depth-scale", default=SUPPRESS, metavar="VALUE", help=text)
    shared.add_config(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, SourceSettings, "source")
