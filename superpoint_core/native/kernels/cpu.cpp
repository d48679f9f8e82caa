// What Python asks the library before it trusts it.
#include "lens.hpp"
#include "network.hpp"
#include "tracks.hpp"

// Asked of the plainest build: how many of the builds that calling.py lists this CPU runs.
KERNEL int usable_builds()
{
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return !wide ? 2 : __builtin_cpu_supports("avx512vnni") ? 4 : 3;
  }
#endif
  return 1;
}

KERNEL int vector_lanes() {return kLanes;}
ENTRY(vector_lanes);

// In the order of `RECORDS` in signatures.py.
KERNEL void record_sizes(int32_t * sizes, int room)
{
  const size_t own[] = {sizeof(Track), sizeof(Link), sizeof(Step), sizeof(MatchRules), sizeof(PeakRules),
    sizeof(Layer), sizeof(RectifiedView), sizeof(Search), sizeof(Candidate)};
  std::copy_n(own, std::min<int>(room, std::size(own)), sizes);
}
ENTRY(record_sizes);
