"""superpoint export"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.engines.base import padded_side
from superpoint_core.engines.calibration import calibrated
from superpoint_core.engines.onnx_graph import Shape, build_graph
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.limits import parse_size
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import Weights
from superpoint_core.programs import options as shared

_CALIBRATION_IMAGES = 200
EXAMPLES = """\
superpoint export --precision fp16 --size 640x480 --out model.onnx
superpoint export --calibrate my_bag --out mine.safetensors"""


def add_model_options(parser: ArgumentParser, precision: str) -> None:
    parser.add_argument("--weights", default="", help="a weights file (default: the shipped model)")
    parser.add_argument(
        "--precision",
        choices=("fp32", "fp16", "int8"),
        default=precision,
        help="(default: %(default)s)",
    )
    shared.add_overwrite(parser)


def _weights(options: Namespace) -> Weights:
    weights = load_weights(options.weights)
    if not options.calibrate:
        return weights
    source = shared.open_one_camera(options.calibrate, options)
    return calibrated(weights, shared.sample_images(source, _CALIBRATION_IMAGES))


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("--out", type=Path, required=True, help="FILE.onnx, or FILE.safetensors")
    parser.add_argument("--size", metavar="WxH", help="fix the input size (default: any)")
    parser.add_argument("--batch", type=shared.positive, default=1, help="with --size (default: 1)")
    add_model_options(parser, "fp32")
    parser.add_argument(
        "--calibrate", metavar="SOURCE", help="measure INT8 ranges on a folder or a bag"
    )
    shared.add_topic(parser)


def run(options: Namespace) -> None:
    if options.out.suffix not in (".onnx", ".safetensors"):
        raise InputError(f"--out {options.out} must end in .onnx or .safetensors")
    shared.refuse_existing(options, options.out)
    weights = _weights(options)
    if options.out.suffix == ".safetensors":
        weights.save(options.out)
        print(f"wrote {options.out}: {weights.id}")
        return
    multiple = weights.architecture.size_multiple
    shape: Shape = ("batch", "height", "width")
    if options.size:
        width, height = (padded_side(side, multiple) for side in parse_size(options.size))
        shape = (options.batch, height, width)
    write_atomically(
        options.out, build_graph(weights, options.precision, shape).SerializeToString()
    )
    print(
        f"wrote {options.out}: {weights.id} in {options.precision}; input `image` is "
        f"({shape[0]}, 1, {shape[1]}, {shape[2]}) in 0..1, sides padded to a multiple of {multiple}"
    )
