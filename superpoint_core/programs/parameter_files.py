"""Settings from a plain YAML file, or from the part of a ROS parameter file that is a node's."""

import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from superpoint_core.errors import InputError
from superpoint_core.yaml_files import read_yaml

_SECTION = "ros__parameters"
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


@dataclass
class FileParameters:
    values: dict[str, Any] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)  # shared with other nodes, and none of ours
    remarks: list[str] = field(default_factory=list)


def is_ros_own(name: str) -> bool:
    return name.partition(".")[0] in _ROS_OWN


def read_parameters(
    path: Path, known: Container[str], node: str = "", default_name: str = "frontend"
) -> FileParameters:
    """Without the `node`'s full name, it is found by `default_name` or by its settings."""
    document = read_yaml(path)
    sections = dict(_sections(document, ""))
    if not sections:
        return FileParameters(document)
    names = [name for name in sections if "*" not in name.rpartition("/")[2]]
    node = "/" + node.lstrip("/") if node else _our_node(path, sections, names, known, default_name)
    found = FileParameters()
    # A wildcard beside other nodes' sections may hold what only they read.
    shared = any(not _matches(name, node) for name in names)
    for name, values in sections.items():
        for key, value in values.items() if _matches(name, node) else ():
            if shared and name not in names and key.partition(".")[0] not in known:
                found.others += [key] * (not is_ros_own(key))
            elif not is_ros_own(key):
                found.values[key] = value
    if found.others:
        found.remarks.append(f"{path}: left to other nodes: {', '.join(found.others)}")
    if not any(_matches(name, node) for name in sections):
        found.remarks.append(f"{path} is not used: it has no section for the node {node}")
    return found


def _sections(values: Mapping[Any, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, inner in values.items():
        if key == _SECTION:
            yield name or "/**", dict(_flattened(inner if isinstance(inner, dict) else {}, ""))
        elif isinstance(inner, dict):
            yield from _sections(inner, f"{name}/{str(key).strip('/')}".rstrip("/"))


def _flattened(values: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _matches(pattern: str, node: str) -> bool:
    """`*` stands for one part of a name, and `**` for any number."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in pattern.split("/")[1:])
    return bool(re.fullmatch("".join(parts), node))


def _our_node(
    path: Path,
    sections: dict[str, dict[str, Any]],
    names: list[str],
    known: Container[str],
    default_name: str,
) -> str:
    def is_ours(name: str) -> bool:
        keys = [key for key in sections[name] if not is_ros_own(key)]
        return len(sections) == 1 or (bool(keys) and all(key in known for key in keys))

    fitting = [name for name in names if name.endswith(f"/{default_name}")]
    fitting = fitting or [name for name in names if is_ours(name)]
    if not fitting and "/**" not in sections:
        fitting = [
            f"{name.rpartition('/')[0]}/{default_name}" for name in sections if name not in names
        ]
    nodes = list(dict.fromkeys(name.replace("/**", "") for name in fitting))
    if len(nodes) > 1 or (not nodes and len(names) == len(sections)):
        listed = ", ".join(nodes or names)
        raise InputError(f"{path} is for several nodes; give --node one of: {listed}")
    return nodes[0] if nodes else f"/{default_name}"
