"""The parameters that a node's command line gives it, with later ones winning.

ROS merges them too, but where two sources give one name as different types it keeps both, and
then prefers by type rather than by order: a file's integer beats a launch argument's text.
"""

import sys
from collections.abc import Container, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.programs.parameter_files import is_ros_own, read_parameters


def given_parameters(node: Node, known: Container[str]) -> dict[str, Any]:
    # rclpy drops overrides that nobody declares, which would hide a misspelt name.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    for flag, text in _sources(sys.argv):
        if flag == "--params-file":
            try:
                found = read_parameters(Path(text), known, node.get_fully_qualified_name())
            except InputError as error:  # ROS itself has read it, so its values stand
                node.get_logger().warning(f"later values may not win over this file's: {error}")
                continue
            for remark in found.remarks:
                node.get_logger().warning(remark)
            given = {name: given[name] for name in given.keys() - found.others} | found.values
        else:
            rule, _, value = text.partition(":=")
            target, _, name = rule.rpartition(":")
            if target in ("", node.get_name()):
                given[name] = value[1:-1] if value[:1] in "'\"" else value
    return {name: value for name, value in given.items() if not is_ros_own(name)}


def _sources(command: list[str]) -> Iterator[tuple[str, str]]:
    return (pair for pair in pairwise(command) if pair[0] in ("--params-file", "-p", "--param"))
