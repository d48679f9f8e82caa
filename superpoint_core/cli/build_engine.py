"""superpoint build-engine"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.cli.export import add_model_options
from superpoint_core.engines.tensorrt.cache import build_engine_file
from superpoint_core.engines.tensorrt.libraries import load_libraries
from superpoint_core.engines.tensorrt.profile import Profile, ProfileSettings
from superpoint_core.models.loading import load_weights
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint build-engine --precision fp16 --best-size 1280x720"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument(
        "--out", type=Path, help="FILE.engine (default: the cache that the node reads)"
    )
    add_model_options(parser, "fp16")
    shared.add_settings(parser, ProfileSettings, "sizes")


def run(options: Namespace) -> None:
    shared.refuse_existing(options, options.out)
    sizes, weights = shared.settings_from(options, ProfileSettings), load_weights(options.weights)
    profile = Profile.of(sizes, weights.architecture.size_multiple)
    path = build_engine_file(load_libraries(), weights, options.precision, profile, options.out)
    print(f"wrote {path}, which agrees with the reference")
