"""Reading YAML within limits: a few hundred bytes of aliases can stand for gigabytes."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from superpoint_core.errors import InputError
from superpoint_core.files import read_text

MAX_BYTES, MAX_DEPTH, MAX_ENTRIES = 2**20, 32, 20_000
_OPENCV_TAGS = re.compile(r"!!opencv-(nd-)?matrix")
# OpenCV reads `name:1`, and ORB-SLAM's own files hold such lines.
_TIGHT_NUMBER = re.compile(r"^( *[\w.]+:)(?=[-\d\[])", re.MULTILINE)


def read_yaml(path: Path, unread: Iterable[str] = ()) -> dict[str, Any]:
    """A mapping, also as OpenCV and `ros2 topic echo` write it, without the `unread` keys."""
    lines = _OPENCV_TAGS.sub("", read_text(path, MAX_BYTES)).split("\n")
    text = "\n".join("" if line.startswith("%YAML") else line.expandtabs(8) for line in lines)
    if lines[0].startswith("%YAML:"):
        text = _TIGHT_NUMBER.sub(r"\1 ", text)
    text = text.rstrip().removesuffix("\n---") + "\n"
    for key in unread:
        block = rf"^{key}:.*(\n[ -].*)*"
        text = re.sub(block, lambda found: "\n" * found[0].count("\n"), text, flags=re.MULTILINE)
    try:
        _check_limits(path, text)
        values = YAML(typ="safe", pure=True).load(text)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, AssertionError) as error:
        cause = " ".join(str(error).split())[:400]
        if any(line.lstrip(" ").startswith("\t") for line in lines):
            cause += "; some lines are indented with tabs, so use spaces throughout"
        raise InputError(f"{path} is not valid YAML: {cause}") from None
    if values is None:
        return {}
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold `name: value` lines")
    return values


def _check_limits(path: Path, text: str) -> None:
    """Counts while parsing, with each alias as all that it stands for, and builds nothing."""
    entries = 0
    anchors: dict[str, tuple[int, int] | None] = {}  # entries and depth; None while still open
    opened: list[tuple[str, int]] = []  # each collection's anchor, and the entries before it
    depths = [0]  # the deepest nesting found inside each open collection
    for event in YAML(typ="safe", pure=True).parse(text):
        count = depth = 0
        if isinstance(event, events.AliasEvent):
            if (size := anchors.get(event.anchor, (1, 0))) is None:
                raise InputError(f"{path}: the alias *{event.anchor} contains itself")
            count, depth = size
        elif isinstance(event, events.ScalarEvent):
            count, anchors[event.anchor] = 1, (1, 0)
        elif isinstance(event, events.CollectionStartEvent):
            count, anchors[event.anchor] = 1, None
            opened.append((event.anchor, entries))
            depths.append(0)
        elif isinstance(event, events.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), depths.pop() + 1
            anchors[anchor] = (entries - before, depth)
        entries, depths[-1] = entries + count, max(depths[-1], depth)
        if len(opened) + depth > MAX_DEPTH:
            raise InputError(f"{path} is nested more than the limit of {MAX_DEPTH} levels deep")
        if entries > MAX_ENTRIES:
            raise InputError(
                f"{path} holds more than the limit of {MAX_ENTRIES:,} keys and values, "
                "counting what its aliases stand for"
            )
