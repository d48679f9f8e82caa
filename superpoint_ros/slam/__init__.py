"""The back-end node: features in; odometry, the path, map points and tf out."""
