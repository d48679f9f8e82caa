"""superpoint eval"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.evaluation.hpatches import LARGE, evaluate_hpatches
from superpoint_core.evaluation.methods import Method, open_methods
from superpoint_core.evaluation.pose import evaluate_pose
from superpoint_core.evaluation.report import Report
from superpoint_core.evaluation.retrieval import (
    Task,
    VocabularyRecipe,
    evaluate_retrieval,
    revisits,
    second_pass,
)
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
from superpoint_core.sources.trajectories import Trajectory, read_trajectory

_SCENES_HELP = "scenes in the HPatches or Oxford layout"
EXAMPLES = """\
superpoint eval hpatches hpatches-sequences-release --html report.html
superpoint eval pose my_colmap_model --methods superpoint,sift,orb
superpoint eval retrieval day --queries night --unrelated my_photos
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
    kind = add("retrieval", _retrieval, "recognising places", peers)
    add_sequence(kind, ", or the first of two passes")
    text = "a second pass: with ground truth in the same world frame, or in step with the first"
    kind.add_argument("--queries", metavar="SOURCE", help=text)
    kind.add_argument("--unrelated", metavar="SOURCE", help="images that should get no answer")
    kind.add_argument("--train", metavar="SOURCE", help="also measure vocabularies trained on this")
    shared.add_vocabulary_shape(kind)
    kind.set_defaults(usual_shape=(kind.get_default("branching"), kind.get_default("levels")))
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
    shape = options.branching, options.levels
    if not options.train and shape != options.usual_shape:
        raise InputError("--branching and --levels shape the vocabularies, so they need --train")
    recipe = VocabularyRecipe(open_source(options.train), *shape) if options.train else None
    unrelated = open_source(options.unrelated) if options.unrelated else None
    task = _two_passes(options) if options.queries else revisits(*_sequence(options))
    return evaluate_retrieval(task, _methods(options), recipe, unrelated)


def _two_passes(options: Namespace) -> Task:
    settings = shared.settings_from(options, SourceSettings)
    mapped, asked = (open_as_mono(name, settings) for name in (options.source, options.queries))
    first = shared.ground_truth(options, mapped)
    second = read_trajectory(asked.ground_truth, asked) if asked.ground_truth else None
    if (first is None) != (second is None):
        lacking = options.queries if first else options.source
        raise InputError(f"{lacking} has no ground truth, though the other pass has")
    return second_pass(mapped, asked, [truth for truth in (first, second) if truth])


def _adaptation(options: Namespace) -> Report:
    from superpoint_core.evaluation.adaptation import evaluate_adaptation

    weights = load_weights(options.weights)
    return evaluate_adaptation(find_scenes(options.folder), weights, options.homographies)
