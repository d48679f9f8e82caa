"""A model's folder as Hugging Face's own class runs it, with the thresholds of its config."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from superpoint_core.errors import InputError


def open_hugging_face(folder: Path, count: int) -> Callable[[Any], tuple[Any, Any, Any]]:
    """From a (1, 1, H, W) tensor to at most `count` points, their scores and descriptors."""
    try:
        from transformers import SuperPointForKeypointDetection
    except ImportError as error:
        raise InputError(f"{folder} is run by transformers: pip install transformers") from error
    try:
        loaded: Any = SuperPointForKeypointDetection.from_pretrained(
            folder, local_files_only=True, max_keypoints=count, output_loading_info=True
        )
    except Exception as error:  # it raises many types for a damaged folder
        raise InputError(f"Hugging Face's class cannot load {folder} ({error})") from error
    model, found = loaded
    if missing := sorted(found["missing_keys"]):  # it would run on with random ones
        raise InputError(f"{folder} holds no SuperPoint: it lacks {missing[0]}")

    def run(image: Any) -> tuple[Any, Any, Any]:
        output = model(image.expand(-1, 3, -1, -1))
        pixels = output.keypoints[0] * image.new_tensor(image.shape[:1:-1])
        return pixels.round(), output.scores[0], output.descriptors[0]

    return run
