import sys

from superpoint_ros.startup import run_with_ros

if __name__ == "__main__":
    sys.exit(run_with_ros("superpoint_ros.slam.node"))
