#!/usr/bin/env bash
# Runs the core's tests on an emulated aarch64 CPU. Needs Debian 12 or later.
# It shows whether the code works there, never how fast.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v qemu-aarch64 >/dev/null && command -v aarch64-linux-gnu-g++ >/dev/null ||
  { echo "install qemu-user and g++-aarch64-linux-gnu first" >&2; exit 1; }

home=$PWD/.venv-arm
# With lists of its own, apt needs no root and leaves the system's architectures alone.
apt=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::State::lists=$home/lists"
  -o Dir::State::status=/dev/null -o "Dir::Cache=$home/cache")

if [ ! -d "$home/root" ]; then
  mkdir -p "$home/lists/partial" "$home/cache/archives/partial"
  apt-get "${apt[@]}" update
  apt-get "${apt[@]}" install -y --download-only --no-install-recommends \
    python3 libpython3-dev libstdc++6 zlib1g
  for package in "$home"/cache/archives/*.deb; do dpkg -x "$package" "$home/unpacking"; done
  mv "$home/unpacking" "$home/root"
fi
version=$(basename "$(readlink "$home/root/usr/bin/python3")" | tr -d a-z)

if [ ! "$home/installed" -nt requirements.txt ]; then
  platforms=(--platform manylinux2014_aarch64)
  for glibc in {24..35}; do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
  # pip judges markers by the machine that it runs on, so what they leave out on ARM goes here.
  grep -v "platform_machine != 'aarch64'" requirements.txt >"$home/requirements.txt"
  python3 -m pip install --quiet --upgrade --target "$home/site" --only-binary :all: \
    --python-version "$version" "${platforms[@]}" \
    -r "$home/requirements.txt" scikit-image av pytest hypothesis
  touch "$home/installed"
fi

CXX=aarch64-linux-gnu-g++ python3 superpoint_core/native/build.py superpoint_core/native aarch64

# An emulated program cannot start another, as `no_torch` would, and QEMU itself aborts when a
# forked child starts a thread. The rest is left out for its time.
[ $# -gt 0 ] || set -- \
  -k "not models_match and not no_torch and not forked" \
  test/test_{calibration,decoding,depth,extractor,kernels*,odometry,pairing,released,times,tracker}.py \
  test/test_{inertial_state,map_file,pose_graph,poses}.py "test/test_slam_command.py::test_its_files[graph]"
unset OPENBLAS_CORETYPE
PYTHONHOME=$home/root/usr PYTHONPATH=$home/site:$PWD \
  exec qemu-aarch64 -cpu cortex-a76 -L "$home/root" "$home/root/usr/bin/python3" -m pytest "$@"
