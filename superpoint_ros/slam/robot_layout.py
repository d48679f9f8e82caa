"""Which of tf's frames are the camera, the base and another node's `odom` (REP 105)."""

from dataclasses import dataclass
from itertools import pairwise

from superpoint_core.errors import InputError
from superpoint_core.frame import InputWarning
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.slam.optical_frames import optical_frame_of
from superpoint_ros.slam.tf_buffer import TransformBuffer

CAMERA_BODY = "camera_link"
_BASE_NAMES, _WORLD_NAMES = ("base_link", "base_footprint"), ("map", "world", "earth")


@dataclass(frozen=True)
class Layout:
    camera: str | None  # optical; None where tf does not have it, and it stands at the base
    base: str  # whose pose is given
    top: str  # the robot's highest frame, which is the only one that can take `odom` as a parent
    wheels: str | None = None  # the `odom` that another node has put above `top`
    is_whole: bool = False  # or else the description of a robot that carries `top` may yet come
    warnings: tuple[InputWarning, ...] = ()


def layout_of(tree: TransformBuffer, image_frame: str, settings: SlamSettings) -> Layout:
    base = settings.base_frame
    camera, warnings = optical_frame_of(tree, image_frame)
    chain = tree.chain(camera)
    if len(chain) == 1 and base in ("", CAMERA_BODY):
        if tree.version and camera not in tree:
            text = (
                f"the images' frame {camera!r} is not in tf, so poses are of {CAMERA_BODY}, at "
                "the camera: publish where the camera is on the robot"
            )
            warnings += (InputWarning("image_frame", text),)
        return Layout(None, CAMERA_BODY, CAMERA_BODY, warnings=warnings)
    if base and tree.chain(base)[-1] != chain[-1]:
        raise InputError(
            f"tf does not join the images' frame {camera!r} to base_frame {base!r}: "
            "publish that transform, or leave base_frame empty"
        )
    chain = tree.chain(base) if base else chain
    wheels = _odom_in(tree, chain, settings)
    robot = chain[: chain.index(wheels)] if wheels else chain
    top = robot[-1]
    if len(robot) > 1 and _name(top) in _WORLD_NAMES:
        base = base or robot[-2]
        text = (
            f"tf fixes {robot[-2]} to {top}, so {top} moves with the robot: "
            "remove that link if the robot is mobile"
        )
        warnings += (InputWarning("fixed_base", text),)
    is_whole = bool(wheels) or any(_name(frame) in _BASE_NAMES for frame in robot)
    return Layout(camera, base or top, top, wheels, is_whole, warnings)


def is_odom(frame: str) -> bool:
    return "odom" in _name(frame).lower()


def _name(frame: str) -> str:
    """Without a robot's prefix."""
    return frame.rpartition("/")[2]


def _odom_in(tree: TransformBuffer, chain: list[str], settings: SlamSettings) -> str | None:
    """Only names tell odometry from a joint, as both are links that move."""
    moving = [parent for child, parent in pairwise(chain) if tree.moves(child)]
    bases = [index for index, frame in enumerate(chain) if _name(frame) in _BASE_NAMES]
    candidates = (
        *(frame for frame in moving if frame == settings.odom_frame or is_odom(frame)),
        *(frame for frame in moving if bases and chain.index(frame) > bases[-1]),
        *(frame for frame in moving if _name(frame) in _WORLD_NAMES),
        *(frame for frame in chain[1:] if frame in (settings.odom_frame, settings.map_frame)),
    )
    return next(iter(candidates), None)
