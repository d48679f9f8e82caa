"""The range of input sizes that one engine serves."""

from dataclasses import dataclass

from pydantic import Field

from superpoint_core.engines.base import padded_side
from superpoint_core.errors import InputError
from superpoint_core.limits import parse_size
from superpoint_core.settings import Settings

SIZE_PATTERN = r"^[1-9][0-9]{0,4}x[1-9][0-9]{0,4}$"
Dims = tuple[int, int, int, int]


class ProfileSettings(Settings):
    min_size: str = Field("64x64", pattern=SIZE_PATTERN, description="TensorRT: smallest image.")
    best_size: str = Field(
        "640x480", pattern=SIZE_PATTERN, description="The size to warm up and tune for."
    )
    max_size: str = Field("1920x1200", pattern=SIZE_PATTERN, description="TensorRT: largest image.")
    max_batch: int = Field(2, ge=1, le=2, description="TensorRT: 2 runs a stereo pair at once.")


@dataclass(frozen=True)
class Profile:
    smallest: Dims
    best: Dims
    largest: Dims

    @classmethod
    def of(cls, settings: ProfileSettings, multiple: int) -> "Profile":
        low, best, high = (
            [padded_side(side, multiple) for side in parse_size(size)[::-1]]
            for size in (settings.min_size, settings.best_size, settings.max_size)
        )
        if low[0] > high[0] or low[1] > high[1]:
            raise InputError(f"min_size {settings.min_size} exceeds max_size {settings.max_size}")
        height, width = (min(max(b, lo), hi) for b, lo, hi in zip(best, low, high, strict=True))
        # Square, because `any_roll` turns images on their side, and may be set while running.
        largest = (settings.max_batch, 1, max(high), max(high))
        return cls((1, 1, min(low), min(low)), (1, 1, height, width), largest)
