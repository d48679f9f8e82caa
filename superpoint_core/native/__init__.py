"""The project's C++: the front-end's kernels, and the hooks into ORB-SLAM3."""
