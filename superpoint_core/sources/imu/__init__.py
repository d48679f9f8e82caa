"""IMU samples from files, messages and rendered motion, and their calibration."""
