# Not yet built. From the clone's root: docker build -f docker/desktop.Dockerfile -t superpoint_ros .
FROM ros:jazzy-ros-base

RUN apt-get update && apt-get install -y --no-install-recommends python3-venv python3-dev \
      ros-jazzy-rviz2 \
    && rm -rf /var/lib/apt/lists/*

# ROS's own Python packages come from apt, and those are built for NumPy 1.
RUN python3 -m venv --system-site-packages /opt/venv
ENV PATH=/opt/venv/bin:$PATH
COPY requirements.txt /tmp/
RUN pip install --no-cache-dir -r /tmp/requirements.txt "numpy<2" av

COPY . /opt/workspace/src/superpoint_ros
WORKDIR /opt/workspace
RUN . /opt/ros/jazzy/setup.sh && colcon build --cmake-args -DCMAKE_BUILD_TYPE=Release

# Run it with --user, as Fast DDS's shared memory does not work between users. That user has no home.
ENV ROS_HOME=/tmp/ros XDG_CACHE_HOME=/tmp/cache
ENTRYPOINT ["/opt/workspace/src/superpoint_ros/docker/entrypoint.sh"]
CMD ["ros2", "launch", "superpoint_ros", "frontend.launch.py"]
