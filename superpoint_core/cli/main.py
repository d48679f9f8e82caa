"""Finds the subcommand."""

import importlib
import sys
from collections.abc import Sequence

from superpoint_core import __version__
from superpoint_core.programs.running import ExamplesFirst, parse, run_guarded

_COMMANDS = {
    "track": "run the front-end on a bag, video or folder, without ROS",
    "slam": "estimate the path and the map of a recording, without ROS",
    "localize": "find a recording's poses in a saved map, without ROS",
    "play": "publish a bag, video or folder as ROS 2 camera topics",
    "orbslam": "run your own ORB-SLAM3 program on our features, without recompiling it",
    "train": "run a training recipe, or one stage of it",
    "adapt": "label images by Homographic Adaptation",
    "eval": "measure matching quality",
    "bench": "measure speed against other features",
    "export": "write a network as ONNX, or as a calibrated weights file",
    "build-engine": "build a TensorRT engine",
    "vocabulary": "train a DBoW2 vocabulary for the binary descriptors",
}
_EXAMPLES = """\
superpoint track demo --out results --video
superpoint track my_bag --out results --report
superpoint slam my_bag --out results
superpoint localize other_bag --map results/map.spmap --out found
superpoint track --help"""


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = ExamplesFirst("superpoint", description="A SuperPoint visual front-end.")
    parser.examples = _EXAMPLES
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:  # only the chosen command is imported, so all start quickly
            module = importlib.import_module(f"superpoint_core.cli.{name.replace('-', '_')}")
            command.examples = module.EXAMPLES
            module.configure(command)
    options = parse(parser, arguments)
    return run_guarded(lambda: options.run(options))
