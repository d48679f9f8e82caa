"""superpoint eval"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.evaluation.hpatches import LARGE, evaluate_hpatches
from superpoint_core.evaluation.methods import Method, open_methods
from superpoint_core.evaluation.pose import evaluate_pose
from superpoint_core.evaluation.report import Report
from superpoint_core.evaluation.retrieval import evaluate_retrieval
from superpoint_core.evaluation.robustness import evaluate_robustness
from superpoint_core.evaluation.scenes import find_scenes
from superpoint_core.evaluation.shapes import evaluate_shapes
from superpoint_core.evaluation.tracks import LUCAS_KANADE, evaluate_lengths, evaluate_walks
from superpoint_core.evaluation.views import evaluate_views
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.frontend.tracker import TrackerSettings
from superpoint_core.models.loading import load_weights
from superpoint_core.programs import options as shared
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.colmap_models import find_paired_views
from superpoint_core.sources.opening import open_as_mono, open_source
from superpoint_core.sources.trajectories import Trajectory

_SCENES_HELP = "scenes in the HPatches or Oxford layout"
EXAMPLES = """\
superpoint eval hpatches hpatches-sequences-release --html report.html
superpoint eval pose my_colmap_model --methods superpoint,sift,orb
superpoint eval tracks"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    kinds = parser.add_subparsers(required=True, metavar="WHAT")

    def add(
        name: str, evaluate: Callable[[Namespace], Report], text: str, methods: str
    ) -> ArgumentParser:
        kind = kinds.add_parser(name, help=text, description=text, allow_abbrev=False)
        kind.set_defaults(evaluate=evaluate)
        shared.add_report_outputs(kind)
        if methods:
            text = f"method names and weights files, with commas (default: {methods})"
            kind.add_argument("--methods", default=methods, help=text)
            shared.add_settings(kind, ExtractorSettings, "our models")
        return kind

    def add_sequence(kind: ArgumentParser, others: str = "") -> None:
        kind.add_argument("source", metavar="SOURCE", help=f"a sequence with ground truth{others}")
        shared.add_ground_truth(kind)
        shared.add_settings(kind, SourceSettings, "source")

    peers, detectors = "superpoint,sift,orb", "fast,harris,shi"
    kind = add(
        "hpatches", _hpatches, "the paper's HPatches protocols", f"{peers},{detectors},random"
    )
    kind.add_argument("folder", type=Path, metavar="DIR", help=_SCENES_HELP)
    kind = add("shapes", _shapes, "corner detection on Synthetic Shapes", f"superpoint,{detectors}")
    kind.add_argument(
        "--images", type=shared.positive, default=100, help="a category (default: 100)"
    )
    kind = add("pose", _pose, "relative pose between pairs of images", peers)
    add_sequence(kind, ", a COLMAP model with pairs.txt, or a folder of such models")
    kind.add_argument("--draws", type=shared.positive, default=1, help="RANSAC runs a pair")
    text = "how exact tracks are on rendered walks, or how long on a sequence"
    kind = add("tracks", _tracks, text, f"superpoint,{LUCAS_KANADE},orb")
    kind.add_argument("source", nargs="?", metavar="SOURCE", help="without one, the rendered walks")
    shared.add_settings(kind, TrackerSettings, "tracker")
    shared.add_settings(kind, SourceSettings, "source")
    kind = add("robustness", _robustness, "matching under roll, scale, blur, noise and dark", peers)
    kind.add_argument("folder", type=Path, metavar="DIR", help=f"{_SCENES_HELP}; uses first images")
    kind = add("retrieval", _retrieval, "finding revisited places by vocabulary", "superpoint,orb")
    add_sequence(kind)
    kind.add_argument("--train", required=True, metavar="SOURCE", help="trains the vocabularies")
    shared.add_vocabulary_shape(kind)
    kind = add("adaptation", _adaptation, "repeatability against the number of homographies", "")
    kind.add_argument("folder", type=Path, metavar="DIR", help=_SCENES_HELP)
    kind.add_argument("--weights", default="", help="the detector (default: the shipped one)")
    kind.add_argument("--homographies", type=shared.positive, nargs="+", default=[1, 10, 100])


def run(options: Namespace) -> None:
    shared.refuse_existing(options, options.json, options.html)
    shared.deliver(options.evaluate(options), options)


def _methods(options: Namespace) -> list[Method]:
    return open_methods(options.methods, shared.settings_from(options, ExtractorSettings))


def _sequence(options: Namespace) -> tuple[Source, Trajectory]:
    source = open_as_mono(options.source, shared.settings_from(options, SourceSettings))
    truth = shared.ground_truth(options, source)
    if truth is None:
        raise InputError(f"{options.source} has no ground truth: give --ground-truth")
    return source, truth


def _hpatches(options: Namespace) -> Report:
    count = shared.settings_from(options, ExtractorSettings).max_keypoints
    return evaluate_hpatches(find_scenes(options.folder), _methods(options), count)


def _shapes(options: Namespace) -> Report:
    return evaluate_shapes(_methods(options), options.images)


def _pose(options: Namespace) -> Report:
    if scenes := find_paired_views(Path(options.source).expanduser()):
        _refuse_source_flags(options, "a COLMAP model")
        return evaluate_views(scenes, _methods(options), options.draws)
    return evaluate_pose(*_sequence(options), _methods(options), options.draws)


def _tracks(options: Namespace) -> Report:
    names = list(dict.fromkeys(filter(None, map(str.strip, options.methods.split(",")))))
    if not names:
        raise InputError("--methods names no method")
    settings = shared.settings_from(options, FrontendSettings)
    if options.source is None:
        _refuse_source_flags(options, "the rendered walks")
        return evaluate_walks(names, settings)
    source = open_as_mono(options.source, shared.settings_from(options, SourceSettings))
    return evaluate_lengths(source, names, settings)


def _refuse_source_flags(options: Namespace, subject: str) -> None:
    for name, value in vars(options).items():
        if name in SourceSettings.model_fields or (name == "ground_truth" and value):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {subject}")


def _robustness(options: Namespace) -> Report:
    images = [scene.load(LARGE)[0] for scene in find_scenes(options.folder)]
    return evaluate_robustness(images, _methods(options))


def _retrieval(options: Namespace) -> Report:
    training, shape = open_source(options.train), (options.branching, options.levels)
    return evaluate_retrieval(*_sequence(options), training, _methods(options), *shape)


def _adaptation(options: Namespace) -> Report:
    from superpoint_core.evaluation.adaptation import evaluate_adaptation

    weights = load_weights(options.weights)
    return evaluate_adaptation(find_scenes(options.folder), weights, options.homographies)
