# The parameters that most robots touch, at their defaults. docs/settings.md lists all of them.
# `superpoint track --config` reads this file too, so a replay uses the robot's settings.
/**:
  ros__parameters:
    # mono; stereo adds right/image and right/camera_info; rgbd adds depth.
    mode: mono
    # True when the topics are image_rect rather than image_raw.
    rectified: false
    # Your camera's size, which a TensorRT engine is tuned for.
    best_size: 640x480

    # auto takes TensorRT where it is usable, else the CPU.
    engine: auto
    # 1 leaves the other cores to your back-end; 0 chooses.
    threads: 0
    # Shrink larger images to this long side first; results stay in the camera's pixels. 0 is off.
    max_side: 0

    max_keypoints: 1000
    # Spreads keypoints over cells of that many pixels. It is off, but 48 for ORB-SLAM3.
    # grid_size: 48
    # An image that is black where the robot sees itself.
    mask: ""

    # Farthest move of a point between frames, in pixels. 0 is unlimited.
    search_radius: 0.0
    max_missed_frames: 3

    # False takes the newest frame when the node falls behind; true queues them all, for replay.
    lossless: false
