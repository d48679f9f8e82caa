"""Finds the subcommand, and turns a user's mistake into one clear line."""

import argparse
import importlib
import logging
import signal
import sys
from collections.abc import Callable, Sequence

from superpoint_core import __version__
from superpoint_core.errors import InputError

_COMMANDS = {
    "track": "run the front-end on a bag, video or folder, without ROS",
    "play": "publish a bag, video or folder as ROS 2 camera topics",
    "train": "run a training recipe, or one stage of it",
    "adapt": "label images by Homographic Adaptation",
    "eval": "measure matching quality",
    "bench": "measure speed against other features",
    "export": "write a network as ONNX, or as a calibrated weights file",
    "build-engine": "build a TensorRT engine",
    "vocabulary": "train a DBoW2 vocabulary for the binary descriptors",
}
_EXTRAS = {"torch": "train", "tensorboard": "train", "matplotlib": "eval"}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser("superpoint", description="A SuperPoint visual front-end.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:  # only the chosen command is imported, so all start quickly
            module = importlib.import_module(f"superpoint_core.cli.{name.replace('-', '_')}")
            module.configure(command)
    options = parse(parser, arguments)
    return run_guarded(lambda: options.run(options))


def parse(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> argparse.Namespace:
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        from superpoint_core.settings import unknown_name

        parser.error(unknown_name("argument", unknown[0], _flags(parser)))
    return options


def _flags(parser: argparse.ArgumentParser) -> list[str]:
    flags: list[str] = []
    for action in parser._actions:
        flags += action.option_strings
        if isinstance(action.choices, dict):
            flags += [flag for child in action.choices.values() for flag in _flags(child)]
    return flags


def run_guarded(action: Callable[[], int | None]) -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("superpoint_core").setLevel(logging.INFO)
    # SIGINT too: a script that starts us in the background leaves it ignored.
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        return action() or 0
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.strerror or error}" + (f": {error.filename}" if error.filename else "")
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        message = f"this needs {error.name}: install the [{extra}] extra"
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    print(f"error: {message}", file=sys.stderr)
    return 1
