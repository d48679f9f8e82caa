"""Turns a user's mistake into one clear line."""

import argparse
import logging
import signal
import sys
import textwrap
from collections.abc import Callable, Sequence

from superpoint_core.errors import InputError

_EXTRAS = {"torch": "train", "tensorboard": "train", "matplotlib": "eval"}


class ExamplesFirst(argparse.ArgumentParser):
    """Its help opens with examples, and its usage line names only what is required."""

    examples = ""

    def format_usage(self) -> str:
        needed = [a for a in self._actions if a.required or not a.option_strings]
        words = [
            " ".join([*a.option_strings[:1], str(a.metavar or a.dest.upper())]) for a in needed
        ]
        return f"usage: {self.prog} {' '.join([*words, '[options]'])}\n"

    def format_help(self) -> str:
        self.usage = self.format_usage().removeprefix("usage: ").strip()
        examples = f"examples:\n{textwrap.indent(self.examples, '  ')}\n\n" if self.examples else ""
        return examples + super().format_help()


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
