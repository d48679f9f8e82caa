"""Results to and from the fields of the two ROS messages, for the nodes and for bags alike."""

from typing import Any

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.pipeline import Result

FEATURES_TYPE, MATCHES_TYPE = "superpoint_ros/msg/Features", "superpoint_ros/msg/Matches"
# The files in msg/ without their comments, because the core is installed where ROS is not.
DEFINITIONS = {
    FEATURES_TYPE: """std_msgs/Header header
uint64 frame_index
uint32 width
uint32 height
float32 baseline
float64[] intrinsics
uint32 descriptor_size
int64[] track_ids
uint32[] track_ages
float32[] keypoints
float32[] undistorted_keypoints
float32[] scores
uint8[] octaves
float32 scale_factor
string weights_id
float32[] descriptors
uint8[] binary_descriptors
float32[] depth
float32[] right_x
float32[] right_keypoints
""",
    MATCHES_TYPE: """std_msgs/Header header
builtin_interfaces/Time previous_stamp
uint64 frame_index
uint64 previous_frame_index
uint32[] previous_indices
uint32[] indices
float32[] distances
float32[] previous_keypoints
float32[] keypoints
bool verified
uint32 candidates
""",
}
ARRAY_TYPES = {
    type_name: {name: kind[:-2] for kind, name in map(str.split, text.splitlines()) if "[]" in kind}
    for type_name, text in DEFINITIONS.items()
}


def _arrays(owner: object, type_name: str) -> dict[str, Any]:
    types = ARRAY_TYPES[type_name]
    return {name: np.asarray(getattr(owner, name), kind).ravel() for name, kind in types.items()}


def features_fields(result: Result) -> dict[str, Any]:
    """Every field but the header; arrays are flat NumPy arrays of the field's type."""
    features = result.features
    return {
        "frame_index": result.index,
        "width": features.image_size[0],
        "height": features.image_size[1],
        "weights_id": features.weights_id,
        "scale_factor": float(features.scale_factor),
        "descriptor_size": features.descriptors.shape[1],
        "baseline": float(features.baseline),
        **_arrays(features, FEATURES_TYPE),
    }


def features_from(message: Any) -> Features:
    count = len(message.scores)
    widths = {"descriptors": message.descriptor_size, "binary_descriptors": 32}
    widths |= dict.fromkeys(("keypoints", "undistorted_keypoints", "right_keypoints"), 2)
    arrays: dict[str, Any] = {}
    for name, kind in ARRAY_TYPES[FEATURES_TYPE].items():
        values, width = np.array(getattr(message, name), kind), widths.get(name, 1)
        whole = 4 if name == "intrinsics" else count * width
        optional = name not in ("keypoints", "binary_descriptors", "descriptors") and not (
            name == "undistorted_keypoints" and len(message.intrinsics)
        )
        if len(values) != whole and (len(values) or not optional):
            raise InputError(f"Features.{name} holds {len(values)} values, not {whole}")
        rows = len(values) // width if width else count
        arrays[name] = values.reshape(rows, width) if name in widths else values
    return Features(
        image_size=(message.width, message.height),
        weights_id=message.weights_id,
        scale_factor=message.scale_factor,
        baseline=message.baseline,
        **arrays,
    )


def matches_fields(result: Result) -> dict[str, Any]:
    """Every field but the header and the previous stamp."""
    return {
        "frame_index": result.index,
        "previous_frame_index": result.previous_index,
        "verified": result.matches.verified,
        "candidates": result.matches.candidates,
        **_arrays(result.matches, MATCHES_TYPE),
    }
