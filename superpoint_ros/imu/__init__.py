"""The IMU's topics, for both nodes."""
