"""The back-end node's services and `initialpose`. Each is queued for the thread that tracks."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.slam.given_poses import given_pose
from superpoint_ros.slam.map_saving import Answer
from superpoint_ros.slam.work_queue import Job, WorkQueue
from superpoint_ros.srv import SaveMap, SetPose


class Commanded(Protocol):
    def reset(self) -> None: ...
    def set_pose(self, map_from_base: Array, covariance: Array) -> None: ...
    def save_map(self, path: str, overwrite: bool, answer: Answer) -> None: ...


class Commands:
    """A command takes effect before any frame that comes later."""

    def __init__(
        self,
        node: Node,
        settings: SlamSettings,
        target: Commanded,
        queue: WorkQueue,
        hang: Callable[[], str],
        is_extending: bool,
    ) -> None:
        self._logger, self._map_frame = node.get_logger(), settings.map_frame
        self._target, self._queue, self._hang = target, queue, hang
        self._is_extending = is_extending
        node.create_service(Trigger, "~/reset", self._reset)
        node.create_service(SetPose, "~/set_pose", self._set_pose)
        # In a group of its own, the node's other callbacks go on while it waits for the disk.
        node.create_service(
            SaveMap, "~/save_map", self._save_map, callback_group=ReentrantCallbackGroup()
        )
        if settings.localize:
            node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._hint, 1)

    def _reset(self, _: Any, response: Any) -> Any:
        return _answered(response, self._refusal_of(self._target.reset))

    def _set_pose(self, request: Any, response: Any) -> Any:
        return _answered(response, self._refusal_of_pose(request.pose))

    def _hint(self, message: Any) -> None:
        if refusal := self._refusal_of_pose(message):
            self._logger.warning(f"initialpose is ignored: {refusal}")
        else:
            self._logger.info("looking for the robot at the initialpose")

    async def _save_map(self, request: Any, response: Any) -> Any:
        outcome = Future()
        job = partial(
            self._target.save_map,
            request.path,
            request.overwrite,
            lambda *answer: outcome.set_result(answer),
        )
        if refusal := self._refusal_of(job):
            return _answered(response, refusal)
        response.success, response.message = await outcome
        return response

    def _refusal_of_pose(self, message: Any) -> str:
        if self._is_extending:
            return "the map that is being extended fixes where its frame is"
        try:
            pose = given_pose(message, self._map_frame)
        except InputError as error:
            return str(error)
        return self._refusal_of(partial(self._target.set_pose, *pose))

    def _refusal_of(self, command: Job) -> str:
        """Empty once it is queued."""
        if not (hang := self._hang()):
            self._queue.add(command, "command")
        return hang


def _answered(response: Any, refusal: str) -> Any:
    response.success, response.message = not refusal, refusal
    return response
