# The parameters that most robots touch, at their defaults. docs/settings.md lists all of them.
# `superpoint track --config` reads this file too, so a replay uses the robot's settings.
/**:
  ros__parameters:
    # mono; stereo adds right/image and right/camera_info; rgbd adds depth.
    mode: mono
    # True when the topics are image_rect rather than image_raw.
    rectified: false
    # Your camera's size. At any other, the first frame takes long enough to drop the next few.
    best_size: 640x480

    # auto takes TensorRT where it is usable, else OpenVINO on the CPU.
    engine: auto
    # 1 leaves the other cores to your back-end; 0 chooses.
    threads: 0
    # Shrink larger images to this long side first; results stay in the camera's pixels. 0 is off.
    max_side: 0

    max_keypoints: 1000
    # Such as 64, to spread keypoints over cells of that many pixels. 0 is off.
    grid_size: 0
    # An image that is black where the robot sees itself.
    mask: ""

    # Farthest move of a point between frames, in pixels. 0 is unlimited.
    search_radius: 0.0
    max_missed_frames: 3

    # False takes the newest frame when the node falls behind; true queues them all, for replay.
    lossless: false
