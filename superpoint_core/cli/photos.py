"""Photos for training from a folder, or from the frames of a bag or a video."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import cv2
from tqdm import tqdm

from superpoint_core.files import write_atomically
from superpoint_core.programs import options as shared
from superpoint_core.sources.bags.source import bag_files

_DATA_SET_MARKS = ("rgb.txt", "mav0", "image_0")


def add_photo_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="run again to resume"
    )
    shared.add_topic(parser)
    text = "frames taken from a bag or a video, evenly spaced (default: 1000)"
    parser.add_argument("--frames", type=shared.positive, default=1000, metavar="N", help=text)
    parser.add_argument("--device", choices=("auto", "cpu", "cuda"), default="auto")


def photo_folder(options: Namespace, may_write: bool) -> Path:
    """A folder of images as it is. Any other source's frames are saved under `--out` once."""
    path = Path(options.images).expanduser()
    is_data_set = any((path / mark).exists() for mark in _DATA_SET_MARKS)
    if path.is_dir() and not is_data_set and not bag_files(path):
        return path
    folder: Path = options.out / "frames"
    if may_write:
        from superpoint_core.training.run_folder import record_settings

        source = shared.open_one_camera(path, options)
        record_settings(
            folder, {"source": path.name, "topic": options.topic, "frames": options.frames}
        )
        if not (folder / ".complete").exists():
            images = shared.sample_images(source, options.frames)
            for index, image in enumerate(tqdm(images, "saving frames", disable=None)):
                encoded = cv2.imencode(".png", image)[1]
                write_atomically(folder / f"{index:06d}.png", encoded.tobytes())
            (folder / ".complete").touch()
    return folder
