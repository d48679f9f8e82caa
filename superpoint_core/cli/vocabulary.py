"""superpoint vocabulary"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tqdm import tqdm

from superpoint_core.backends.vocabulary import train_vocabulary
from superpoint_core.files import write_atomically
from superpoint_core.frontend.extractor import Extractor, ExtractorSettings
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint vocabulary my_photos --out vocabulary.txt"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("source", metavar="SOURCE", help=shared.SOURCE_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE")
    shared.add_topic(parser)
    text = "most images used, evenly spaced (default: 2000)"
    parser.add_argument("--frames", type=shared.positive, default=2000, metavar="N", help=text)
    shared.add_vocabulary_shape(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, ExtractorSettings, "extractor")


def run(options: Namespace) -> None:
    shared.refuse_existing(options, options.out)
    extractor = Extractor(**shared.settings_from(options, ExtractorSettings).model_dump())
    source = shared.open_one_camera(options.source, options)
    images = tqdm(shared.sample_images(source, options.frames), "extracting", disable=None)
    descriptors = [extractor(image).binary_descriptors for image in images]
    vocabulary = train_vocabulary(descriptors, options.branching, options.levels)
    write_atomically(options.out, vocabulary.as_text())
    words = vocabulary.is_word.sum()
    print(f"wrote {options.out}: {words} words from {len(descriptors)} images, for {extractor!r}")
