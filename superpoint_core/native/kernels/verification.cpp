// Verification by each match's patch and neighbours.
#include "kernels.hpp"

// An epipolar line leaves one direction open, which a match must close by other evidence. One that
// its neighbours contradict never does. One whose patch is not found, or is a line, must lie within
// `reach` of where they put it. Without `are_found`, nothing was aligned.
KERNEL void locally_consistent(
  const Point * starts, const Point * ends, int count, const Point * expected,
  const float * support, const uint8_t * are_found, const uint8_t * are_well_conditioned, float reach,
  uint8_t * kept)
{
  std::vector<Point> firm_starts, firm_ends, on_lines;
  std::vector<int> rows;
  for (int i = 0; i < count; ++i) {
    kept[i] = !(support[i] < kSomeSupport);  // a match that has no neighbours stays
    if (!kept[i] || !are_found) {
      continue;
    }
    if (!are_well_conditioned[i]) {
      rows.push_back(i), on_lines.push_back(starts[i]);
      continue;
    }
    kept[i] = are_found[i] || (support[i] > kFirmSupport && length(ends[i] - expected[i]) < reach);
    if (kept[i]) {
      firm_starts.push_back(starts[i]), firm_ends.push_back(ends[i]);
    }
  }
  // Points on a line slide along it together, so they cannot vouch for one another.
  const Predictions around(firm_starts, firm_ends, on_lines);
  for (size_t i = 0; i < rows.size(); ++i) {
    kept[rows[i]] = length(ends[rows[i]] - around.ends[i]) < reach;
  }
}
ENTRY(locally_consistent);
