"""Writes the files made from the settings. From `test/`: python -m support.settings_page"""

import json

from superpoint_core.backends.registry import BACKENDS
from superpoint_core.engines.selection import EngineSettings
from superpoint_core.exports.vins import VinsSettings
from superpoint_core.frontend.extractor import DetectionSettings
from superpoint_core.frontend.pipeline import StreamSettings
from superpoint_core.frontend.tracker import TrackerSettings
from superpoint_core.geometry.homographies import HomographyRanges
from superpoint_core.programs.node_settings import FIXED_AT_START, NodeSettings, TransportSettings
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.settings import Settings, allowed_values
from superpoint_core.sources.base import RigSettings, SourceSettings
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_core.training import recipe
from support import ROOT

_INTRODUCTION = """\
# Settings

A setting has one name everywhere: `max_keypoints` is a ROS parameter, a launch argument, a YAML
key, a Python keyword and the flag `--max-keypoints`. An unknown name or a value out of range is
refused. A running node accepts changes to all its parameters but those marked †.
"""
_NODE = {
    "Detection (`Extractor`)": [DetectionSettings],
    "Engine (`Extractor`)": [EngineSettings],
    "Matching (`match` and `Tracker`)": [TrackerSettings],
    "Streams (the node and `track`)": [StreamSettings, RigSettings],
    "The IMU (both nodes, and recordings)": [ImuSettings],
    "The node": [TransportSettings, VinsSettings],
}
_OTHERS = {
    "The back-end node, all fixed at its start": (SlamSettings, Settings),
    "Sources (`track` and `play`)": (SourceSettings, RigSettings),
    "Recipe": (recipe.Recipe, Settings),
    "Recipe: stages that train": (recipe.TrainingStage, Settings),
    "Recipe: `kind: shapes` also takes": (recipe.ShapesStage, recipe.TrainingStage),
    "Recipe: stages that train on photos also take": (recipe.PhotoStage, recipe.TrainingStage),
    "Recipe: `kind: distil` also takes": (recipe.DistilStage, recipe.PhotoStage),
    "Recipe: `kind: joint` also takes": (recipe.JointStage, recipe.PhotoStage),
    "Recipe: `loss`": (recipe.LossSettings, Settings),
    "Recipe: `kind: label`, and `adapt`": (recipe.AdaptationSettings, Settings),
    "Recipe: `kind: mean`": (recipe.MeanStage, Settings),
    "Recipe: `ranges`": (HomographyRanges, Settings),
}


def _table(title, fields, fixed=()):
    lines = [f"## {title}", "", "| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, field in fields.items():
        default = (
            field.default.model_dump() if isinstance(field.default, Settings) else field.default
        )
        shown = "required" if field.is_required() else f"`{json.dumps(default)}`"
        shown = "its defaults" if name == "loss" else shown
        label = f"`{name}`" + " †" * (name in fixed)
        lines.append(f"| {label} | {shown} | {allowed_values(field)} | {field.description} |")
    return "\n".join([*lines, ""])


def settings_page():
    parts = [_INTRODUCTION]
    for title, groups in _NODE.items():
        fields = {name: field for group in groups for name, field in group.model_fields.items()}
        parts.append(_table(title, fields, FIXED_AT_START))
    for title, (group, base) in _OTHERS.items():
        own = [name for name in group.model_fields if name not in {*base.model_fields, "kind"}]
        own = [name for name in own if name not in ImuSettings.model_fields]
        parts.append(_table(title, {name: group.model_fields[name] for name in own}))
    return "\n".join(parts)


def launch_help():
    groups = {"frontend": NodeSettings, "backend": SlamSettings}
    declared = {
        node: {name: field.description for name, field in group.model_fields.items()}
        for node, group in groups.items()
    }
    defaults = {name: kind.frontend_settings for name, kind in BACKENDS.items()}
    declared |= {"frontend_defaults": defaults}
    return json.dumps(declared, indent=1) + "\n"


GENERATED = {"docs/settings.md": settings_page, "superpoint_ros/settings.json": launch_help}

if __name__ == "__main__":
    for name, make in GENERATED.items():
        (ROOT / name).write_text(make())
