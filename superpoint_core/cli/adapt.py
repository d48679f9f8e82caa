"""superpoint adapt"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.cli.photos import add_photo_options, photo_folder
from superpoint_core.models.loading import load_weights
from superpoint_core.programs import options as shared
from superpoint_core.programs.parameter_files import read_parameters
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import AdaptationSettings

EXAMPLES = """\
superpoint adapt my_photos --out labels --homographies 20"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("images", metavar="SOURCE", help="a folder of photos, a bag or a video")
    add_photo_options(parser)
    parser.add_argument("--weights", default="", help="the detector (default: the shipped one)")
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML settings; flags win")
    text = "shrink larger photos to this (default: 480)"
    parser.add_argument("--short-side", type=shared.positive, default=480, metavar="PX", help=text)
    shared.add_settings(
        parser, AdaptationSettings, "adaptation", ("detectors", "ranges", "scales", "scale_weights")
    )


def run(options: Namespace) -> None:
    stored = read_parameters(options.config, ()).values if options.config else {}
    checked = AdaptationSettings.parse(stored, str(options.config))
    settings = shared.settings_from(options, AdaptationSettings, checked.given())
    weights = load_weights(options.weights)
    from superpoint_core.training.labels import label_photos
    from superpoint_core.training.ranks import join_ranks

    with join_ranks(options.device) as ranks:
        folder = photo_folder(options, ranks.leads)
        ranks.wait_for_all()
        photos = Photos(folder, options.short_side)
        mean = label_photos(weights, photos, settings, options.out, 0, ranks)
    if ranks.leads:
        print(f"{mean:.0f} points an image, in {options.out}")
