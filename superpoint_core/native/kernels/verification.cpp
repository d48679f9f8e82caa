// The loops of verification. OpenCV fits its models.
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

// Sampson's distance of each match under the fundamental matrix `f`.
KERNEL void epipolar_errors(
  const double * f, const Point * first, const Point * second, int count, float * errors)
{
  for (int i = 0; i < count; ++i) {
    const double x = first[i].x, y = first[i].y, u = second[i].x, v = second[i].y;
    const double a = f[0] * x + f[1] * y + f[2], b = f[3] * x + f[4] * y + f[5];
    const double back_a = f[0] * u + f[3] * v + f[6], back_b = f[1] * u + f[4] * v + f[7];
    errors[i] = std::abs(a * u + b * v + f[6] * x + f[7] * y + f[8]) /
      std::sqrt(a * a + b * b + back_a * back_a + back_b * back_b + 1e-300);
  }
}
