#include "simd.hpp"

// Asked of the plainest build, to choose among the others.
KERNEL int widest_lanes()
{
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return wide ? 16 : 8;
  }
#endif
  return 4;
}
