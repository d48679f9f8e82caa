"""superpoint bench"""

from argparse import ArgumentParser, Namespace
from itertools import islice

from superpoint_core.errors import InputError
from superpoint_core.evaluation.scenes import resize
from superpoint_core.evaluation.speed import benchmark
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.frontend.tracker import TrackerSettings
from superpoint_core.grey import to_grey
from superpoint_core.limits import check_image_size, parse_size
from superpoint_core.programs import options as shared
from superpoint_core.sources.opening import DEMO, readable_frames

EXAMPLES = """\
superpoint bench
superpoint bench my_bag --size 1280x720 --threads 1 --detect auto"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument(
        "source", nargs="?", default=DEMO, metavar="SOURCE", help=shared.SOURCE_HELP
    )
    shared.add_topic(parser)
    parser.add_argument(
        "--peers", default="orb,sift", help="of orb, sift, xfeat, aliked; may be empty"
    )
    parser.add_argument("--size", default="640x480", help="frames are resized to this")
    parser.add_argument("--frames", type=shared.positive, default=30, help="a turn (default: 30)")
    shared.add_report_outputs(parser)
    shared.add_settings(parser, ExtractorSettings, "extractor")
    shared.add_settings(parser, TrackerSettings, "tracker")


def run(options: Namespace) -> None:
    shared.refuse_existing(options, options.json, options.html)
    settings, size = shared.settings_from(options, FrontendSettings), parse_size(options.size)
    check_image_size(*size)
    source = shared.open_one_camera(options.source, options)
    frames = islice(readable_frames(source), options.frames)
    images = [resize(to_grey(frame.image), size) for frame in frames]
    if not images:
        raise InputError(f"{options.source} has no readable frame")
    shared.deliver(benchmark(images, options.peers, settings), options)
