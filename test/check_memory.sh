#!/usr/bin/env bash
# Runs the kernels' tests under AddressSanitizer and UndefinedBehaviorSanitizer: in this CPU's own
# build, in the plain one, whose vectors are as narrow as ARM's, and for the odometry and the calls' checks.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${1:-python3}
read -ra compiler <<<"${CXX:-c++}"
native=superpoint_core/native
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
flags=(-std=c++17 -g1 -fPIC -fno-strict-aliasing -fsanitize=address,undefined -fno-sanitize-recover=all)
runtime=$(for name in libasan.so libstdc++.so; do "${compiler[@]}" -print-file-name=$name; done | xargs)

checked_pytest() {
  ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16 LD_PRELOAD=$runtime \
    SUPERPOINT_EXAMPLES=8 "$python" -m pytest -q -s -p no:cacheprovider "$@"
}

# Unoptimised, and with the system's headers precompiled, since compiling takes the most time.
kernels() {
  local own=$scratch/$1
  shift
  sed '/#pragma once/d; /^#endif/q' $native/kernels/simd.hpp >"$own.hpp"
  "${compiler[@]}" "${flags[@]}" "$@" -x c++-header "$own.hpp"
  "${compiler[@]}" "${flags[@]}" "$@" -shared -include "$own.hpp" $native/kernels/*.cpp -o "$own.so"
  SUPERPOINT_KERNELS=$own.so checked_pytest test/test_kernels*.py \
    -k "not small and not base and not threads and not forked"
}

odometry() {
  "${compiler[@]}" "${flags[@]}" -O1 -shared $native/odometry/*.cpp -o "$scratch/odometry.so"
  "${compiler[@]}" "${flags[@]}" -shared $native/calls/*.cpp -o "$scratch/calls.so"
  checked_pytest test/test_{odometry,poses,inertial_state,kernels_called}.py --libraries "$scratch"
}

kernels own -march=native &
own=$!
kernels plain &
plain=$!
odometry &
status=0
for job in $own $plain $!; do wait "$job" || status=1; done
exit $status
