"""superpoint export"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.engines.base import padded_side
from superpoint_core.engines.calibration import calibrated
from superpoint_core.engines.onnx_graph import Shape, build_graph
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.limits import parse_size
from superpoint_core.models.loading import load_weights
from superpoint_core.models.other_layouts import WRITERS
from superpoint_core.models.weights import Weights
from superpoint_core.programs import options as shared

_CALIBRATION_IMAGES = 200
_LAYOUT_OF_SUFFIX = {".pth": "magicleap", ".pt": "rtabmap"}
_ONNX_DEFAULTS = {"precision": "fp32", "size": None, "batch": 1}
log = logging.getLogger(__name__)
EXAMPLES = """\
superpoint export --precision fp16 --size 640x480 --out model.onnx
superpoint export --calibrate my_bag --out mine.safetensors
superpoint export --weights paper --layout huggingface --out my_folder"""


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
    text = "FILE.onnx, FILE.safetensors, or the file or folder of a --layout"
    parser.add_argument("--out", type=Path, required=True, help=text)
    text = "for other people's code (default: magicleap for FILE.pth, rtabmap for FILE.pt)"
    parser.add_argument("--layout", choices=list(WRITERS), help=text)
    parser.add_argument("--size", metavar="WxH", help="fix the input size (default: any)")
    parser.add_argument("--batch", type=shared.positive, default=1, help="with --size (default: 1)")
    add_model_options(parser, "fp32")
    parser.add_argument(
        "--calibrate", metavar="SOURCE", help="measure INT8 ranges on a folder or a bag"
    )
    shared.add_topic(parser)


def _onnx_flags(options: Namespace) -> list[str]:
    return [f"--{key}" for key, usual in _ONNX_DEFAULTS.items() if getattr(options, key) != usual]


def _write_layout(options: Namespace, layout: str) -> None:
    out = options.out
    if unused := _onnx_flags(options) + ["--calibrate"] * bool(options.calibrate):
        raise InputError(f"{unused[0]} does not apply to the layout {layout}")
    if layout == "huggingface":
        if out.is_file() or out.suffix in (".onnx", ".safetensors", *_LAYOUT_OF_SUFFIX):
            raise InputError(f"the layout {layout} is a folder, but --out {out} names a file")
        if not options.overwrite and out.is_dir() and any(out.iterdir()):
            raise InputError(f"{out} is not empty; give --overwrite to write into it")
    elif out.suffix not in _LAYOUT_OF_SUFFIX:
        raise InputError(f"--out {out} must end in .pth or .pt for the layout {layout}")
    else:
        shared.refuse_existing(options, out)
    weights = load_weights(options.weights)
    WRITERS[layout](weights, out)
    print(f"wrote {out}: {weights.id} in the layout {layout}")
    if weights.architecture.name == "superpoint":
        print("SuperGlue's and LightGlue's published weights were trained for other descriptors")


def run(options: Namespace) -> None:
    if layout := options.layout or _LAYOUT_OF_SUFFIX.get(options.out.suffix):
        _write_layout(options, layout)
        return
    if options.out.suffix not in (".onnx", ".safetensors"):
        raise InputError(
            f"--out {options.out} must end in .onnx or .safetensors, or else give --layout"
        )
    shared.refuse_existing(options, options.out)
    weights = _weights(options)
    if options.out.suffix == ".safetensors":
        for flag in _onnx_flags(options):
            log.warning("%s is not used: it applies to ONNX", flag)
        weights.save(options.out)
        print(f"wrote {options.out}: {weights.id}")
        return
    multiple = weights.architecture.size_multiple
    shape: Shape = ("batch", "height", "width")
    if options.batch > 1 and not options.size:
        log.warning("--batch is not used without --size: the model takes any batch")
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
