"""ORB-SLAM3's covariances against its errors: python -m benchmarks.orbslam_uncertainty [ROW ...]"""

import sys
from contextlib import closing

import numpy as np
from support import stage
from support.pose_errors import CHI_SQUARED_99, normalised_errors
from support.scenes import moved

from benchmarks import SEQUENCES, walks
from superpoint_core.backends.registry import suited_to
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import Trajectory

BACKEND = BackendSettings.parse({"backend": "orbslam3"})


def spin():
    room = stage.box_room(half=2)
    return stage.film((room, moved(turn=(0, np.radians(4 * index), 0))) for index in range(91))


ROWS = {
    "demo": lambda: (demo.open_demo("stereo").frames(), Trajectory(*demo.true_path())),
    "spin": spin,
    "euroc_mh01": lambda: walks.sequence(SEQUENCES / "euroc_mh01"),
    "tum_fr1_rpy": lambda: walks.sequence(SEQUENCES / "tum_fr1_rpy"),
    "kitti_06": lambda: walks.sequence(SEQUENCES / "kitti_06"),
    "redkitchen/5": lambda: (walks.redkitchen()[0][::5], walks.redkitchen()[1]),
}


def main():
    for row in sys.argv[1:] or ROWS:
        frames, truth = ROWS[row]()
        frontend, estimates = Frontend(suited_to(BACKEND, FrontendSettings.parse({}))), []
        with closing(Runner(BACKEND, None, waits=True)) as runner:
            frames = list(frames)
            for frame in frames:
                runner.note_stamp(frame.stamp)
            for frame in frames:
                features = frontend.process(frame).features
                estimates.append(runner.track(frame.stamp, features, np.eye(4)))
        figures = [
            f"{name}: NEES {errors.mean() / 6:.2f}, inside {np.mean(errors < CHI_SQUARED_99):.2f}"
            for name, errors in normalised_errors(estimates, truth).items()
        ]
        print(f"{row:14}", "; ".join(figures), flush=True)


if __name__ == "__main__":
    main()
