"""superpoint vocabulary"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from tqdm import tqdm

from superpoint_core.backends.shipped_vocabularies import has_vocabulary, shipped_vocabulary
from superpoint_core.backends.vocabulary import Vocabulary, check_shape, train_vocabulary
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.frontend.extractor import Extractor, ExtractorSettings, StreamExtractor
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint vocabulary my_photos --out vocabulary.txt
superpoint vocabulary shipped --out vocabulary.txt"""
_SHIPPED = "shipped"
log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help=f"{shared.SOURCE_HELP}; or `{_SHIPPED}`, for the package's own",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="DBoW2's text, or compact if it ends in .npz",
    )
    shared.add_topic(parser)
    text = "most images used, evenly spaced (default: 2000)"
    parser.add_argument("--frames", type=shared.positive, default=2000, metavar="N", help=text)
    shared.add_vocabulary_shape(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, ExtractorSettings, "extractor")


def run(options: Namespace) -> None:
    shared.refuse_existing(options, options.out)
    extractor = StreamExtractor(**shared.settings_from(options, ExtractorSettings).model_dump())
    if options.source == _SHIPPED and not Path(_SHIPPED).exists():
        vocabulary, origin = _shipped(extractor.weights_id), "the package"
    else:
        vocabulary, origin = _trained(options, extractor)
    if options.out.suffix == ".npz":
        vocabulary.save(options.out)
    else:
        write_atomically(options.out, vocabulary.as_text())
    print(f"wrote {options.out}: {vocabulary.is_word.sum()} words from {origin}, for {extractor!r}")


def _shipped(weights_id: str) -> Vocabulary:
    if not has_vocabulary(weights_id):
        raise InputError(f"no vocabulary is shipped for {weights_id}: train one from your photos")
    vocabulary = shipped_vocabulary(weights_id)
    log.info("it is not trained anew, and has %d levels", vocabulary.levels)
    return vocabulary


def _trained(options: Namespace, extractor: Extractor) -> tuple[Vocabulary, str]:
    check_shape(options.branching, options.levels, is_for_orbslam=True)
    source = shared.open_one_camera(options.source, options)
    images = tqdm(shared.sample_images(source, options.frames), "extracting", disable=None)
    descriptors = [extractor(image).binary_descriptors for image in images]
    vocabulary = train_vocabulary(descriptors, options.branching, options.levels)
    return vocabulary, f"{len(descriptors)} images"
