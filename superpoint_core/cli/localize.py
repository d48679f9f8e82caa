"""superpoint localize"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.cli import replay_batch, replay_setup
from superpoint_core.cli.localize_run import FILES, LocalizeRun
from superpoint_core.cli.path_run import DEFAULTS

EXAMPLES = """\
superpoint localize building-evening --map monday/map.spmap --out evening
superpoint localize my_video.mp4 --calibration camera.yaml --map monday/map.spmap --out results"""


def configure(parser: ArgumentParser) -> None:
    replay_setup.add_sources_and_folder(parser)
    text = "a map.spmap that slam or the node has written; it is only read"
    parser.add_argument("--map", type=Path, required=True, metavar="FILE", help=text)
    replay_batch.configure(parser, run)
    replay_setup.add_settings(parser, DEFAULTS, "back-end")


def run(options: Namespace) -> None:
    command = replay_setup.Command(defaults=DEFAULTS, needs_poses="the pose", localises=True)
    outputs = [options.out / name for name in FILES]
    LocalizeRun(replay_setup.set_up(options, command, outputs)).play()
