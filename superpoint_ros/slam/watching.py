"""The demo's last part: hears the back-end's odometry while the player runs, and draws it."""

import os
import subprocess
from pathlib import Path
from time import monotonic
from typing import Any

import cv2
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from superpoint_core.arrays import Array
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.errors import InputError
from superpoint_core.evaluation.paths import PathStatistics, unbroken, with_gaps
from superpoint_core.exports.drawing import draw_paths
from superpoint_core.files import write_atomically
from superpoint_core.frame import Mode
from superpoint_core.sources.bags.transforms import ros_pose
from superpoint_core.sources.ros_images import stamp_of
from superpoint_core.sources.trajectories import Trajectory
from superpoint_ros.msg import TrackingState
from superpoint_ros.spinning import start_ros


def pose_of(message: Any) -> Array:
    return ros_pose(message.position, message.orientation)


def main(
    frontend: "subprocess.Popen[bytes]",
    backend: "subprocess.Popen[bytes]",
    play: list[str],
    truth: Trajectory | None,
    mode: Mode,
    picture: Path,
) -> int:
    start_ros([])
    node = rclpy.create_node("demo")
    heard: list[Any] = []
    states: list[Any] = []
    idle_at = [0.0]

    def note_state(report: Any) -> None:
        for status in (status for status in report.status if status.name == "/backend"):
            if any(pair.key == "queued" and pair.value == "0" for pair in status.values):
                idle_at[0] = monotonic()

    def spin_until(condition: Any) -> None:
        while not condition():
            if backend.poll() is not None:
                raise InputError("the back-end node failed; its message above has the cause")
            rclpy.spin_once(node, timeout_sec=0.1)

    node.create_subscription(Odometry, "odometry", heard.append, 1000)
    node.create_subscription(TrackingState, "tracking_state", states.append, 1000)
    node.create_subscription(DiagnosticArray, "/diagnostics", note_state, 10)
    try:
        spin_until(lambda: idle_at[0])
        # It queues its frames, so on a small machine it can leave the cores to the front-end.
        for thread in Path(f"/proc/{backend.pid}/task").glob("*"):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), 19)
        with subprocess.Popen(play) as player:
            spin_until(lambda: player.poll() is not None)
        frontend.terminate()  # or it would warn of the silence
        frontend.wait()
        ended = monotonic()
        spin_until(lambda: idle_at[0] > ended)
    finally:
        node.destroy_node()
        rclpy.try_shutdown()
    if not player.returncode:
        _draw(heard, list(map(stamp_of, states)), truth, mode, picture)
    return player.returncode


def _draw(
    heard: list[Any], stamps: list[int], truth: Trajectory | None, mode: Mode, picture: Path
) -> None:
    if not heard:
        print("path:       none; the back-end's messages above have the cause")
        return
    path = PathStatistics(truth, free_scale=mode == "mono")
    bodies = {stamp_of(message): pose_of(message.pose.pose) for message in heard}
    frames = [(stamp, bodies.get(stamp)) for stamp in sorted({*stamps, *bodies})]
    for stamp, body in frames:
        path.add(stamp, None if body is None else body @ BODY_FROM_OPTICAL, body is not None)
    positions = with_gaps([each.poses[:, :3, 3] for each in unbroken(frames)])
    text, curves = f"{len(heard)} poses", {"estimated": positions[:, :2].T}
    if path.is_measured:
        text += f", {path.summary()['ate_m'] * 1000:.1f} mm from the truth"
        estimated, true = path.in_plane()
        curves = {"true": true, "estimated": estimated}
    write_atomically(picture, cv2.imencode(".png", draw_paths(curves, text))[1].tobytes())
    print(f"path:       {text}\npicture:    {picture}")
