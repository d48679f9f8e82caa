"""Choosing and opening a back-end."""

from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from superpoint_core.backends.base import Backend
from superpoint_core.backends.odometry import Odometry
from superpoint_core.backends.orbslam.backend import OrbSlam
from superpoint_core.backends.shipped_vocabularies import vocabulary_text
from superpoint_core.backends.vocabulary import read_vocabulary_text
from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.settings import Settings


class BackendSettings(Settings):
    backend: Literal["reference", "orbslam3"] = Field(
        "reference", description="`reference` is odometry for stereo and RGB-D; `orbslam3` is GPL."
    )
    vocabulary: str = Field("", description="ORB-SLAM3: a vocabulary file for your own weights.")


def open_backend(
    settings: BackendSettings, mode: Mode, binary: bool, rate: float, waits: bool
) -> Backend:
    """`rate` is the camera's. If it `waits`, each frame is mapped before the next is tracked."""
    if settings.backend == "orbslam3":
        if settings.vocabulary:
            read_vocabulary_text(Path(settings.vocabulary).expanduser())  # so that it fails now
        words = partial(vocabulary_text, own=settings.vocabulary)
        return OrbSlam(mode == "mono", words, rate, waits)
    if settings.vocabulary:
        raise InputError("vocabulary is for the back-end orbslam3; reference has none")
    if mode == "mono":
        raise InputError("the back-end reference needs stereo or RGB-D; orbslam3 takes one camera")
    return Odometry(binary)
