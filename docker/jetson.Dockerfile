# Not yet built. For JetPack 6. On the Jetson, from the clone's root:
#   docker build -f docker/jetson.Dockerfile -t superpoint_ros .
# Take the tag whose L4T release /etc/nv_tegra_release names.
ARG BASE=nvcr.io/nvidia/l4t-jetpack:r36.4.0
FROM ${BASE}
ENV DEBIAN_FRONTEND=noninteractive LANG=C.UTF-8

ADD https://raw.githubusercontent.com/ros/rosdistro/master/ros.key /usr/share/keyrings/ros.gpg
RUN chmod 644 /usr/share/keyrings/ros.gpg \
    && echo "deb [signed-by=/usr/share/keyrings/ros.gpg] http://packages.ros.org/ros2/ubuntu jammy main" \
      >/etc/apt/sources.list.d/ros2.list \
    && apt-get update && apt-get install -y --no-install-recommends \
      build-essential python3-dev python3-venv python3-colcon-common-extensions python3-libnvinfer \
      ros-humble-ros-base ros-humble-rosbag2-storage-mcap \
    && rm -rf /var/lib/apt/lists/*

# TensorRT and ROS come from apt, and are built for NumPy 1.
RUN python3 -m venv --system-site-packages /opt/venv
ENV PATH=/opt/venv/bin:$PATH
COPY requirements.txt /tmp/
RUN pip install --no-cache-dir -r /tmp/requirements.txt "numpy<2" av "cuda-python==12.6.*"

COPY . /opt/workspace/src/superpoint_ros
WORKDIR /opt/workspace
RUN . /opt/ros/humble/setup.sh && colcon build --cmake-args -DCMAKE_BUILD_TYPE=Release

# Run it with --user, as Fast DDS's shared memory does not work between users. That user has no home.
ENV ROS_HOME=/tmp/ros XDG_CACHE_HOME=/tmp/cache
ENTRYPOINT ["/opt/workspace/src/superpoint_ros/docker/entrypoint.sh"]
CMD ["ros2", "launch", "superpoint_ros", "frontend.launch.py"]
