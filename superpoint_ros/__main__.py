import sys

from superpoint_ros.startup import run_with_ros


def main() -> int:
    return run_with_ros("superpoint_ros.node")


if __name__ == "__main__":
    sys.exit(main())
