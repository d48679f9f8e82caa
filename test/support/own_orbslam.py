"""Someone's own ORB-SLAM3 program: python own_orbslam.py BINDING SENSOR, in a folder of frames."""

import os
import sys

import numpy as np

binding, sensor = sys.argv[1:]
frames, poses = np.load("frames.npz"), []
pairs = list(zip(frames["images"], frames["others"], strict=True))
if binding == "pyorbslam3":
    import pyorbslam3

    slam = pyorbslam3.Slam("words.txt", "camera.yaml", getattr(pyorbslam3.Sensor, sensor))
    for index, pair in enumerate(pairs):
        images = pair[:1] if sensor == "MONOCULAR" else pair
        result = getattr(slam, f"track_{sensor.lower()}")(*images, index / 10)
        poses.append(result.pose_wc if result.pose_valid else np.full((4, 4), np.nan))
    slam.shutdown()  # which saves an atlas, if the settings name one
else:
    import orbslam3

    slam = orbslam3.System("words.txt", "camera.yaml", getattr(orbslam3.Sensor, sensor))
    slam.set_use_viewer(False)
    slam.initialize()
    for index, pair in enumerate(pairs):
        getattr(slam, f"process_image_{sensor.lower()}")(*pair, index / 10)
        poses.append(np.linalg.inv(slam.get_frame_pose()))
np.save("poses.npy", poses)
os._exit(0)
