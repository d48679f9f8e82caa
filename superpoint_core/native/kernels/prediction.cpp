// Where each point is expected: its last motion again, corrected by a few sure matches.
#include "affine_field.hpp"

namespace
{

constexpr float kReach = 10, kReachPerMotion = 0.25f;  // px, and a share of the motion
constexpr int kFewestProbes = 6;
constexpr float kMostAstray = 0.25f;

}  // namespace

// The points `rows` were looked for everywhere, and found at `ends`. On repeated texture a wrong
// prediction finds matches too, so only these can expose it. Returns whether it holds.
KERNEL int predict_places(
  const Point * points, const Point * motion, int count, const int64_t * rows, const Point * ends,
  int probes, Point * expected, float * reach)
{
  for (int i = 0; i < count; ++i) {
    expected[i] = points[i] + motion[i], reach[i] = kReach + kReachPerMotion * length(motion[i]);
  }
  std::vector<Point> places, errors;
  std::vector<float> reaches;
  for (int i = 0; i < probes; ++i) {
    if (const Point error = ends[i] - expected[rows[i]]; is_finite(error)) {
      places.push_back(points[rows[i]]), errors.push_back(error), reaches.push_back(reach[rows[i]]);
    }
  }
  if (places.size() < kFewestProbes) {
    return true;
  }
  const AffineField correction = fit_affine_field(places, errors, kReach);
  int astray = 0;
  for (size_t i = 0; i < places.size(); ++i) {
    astray += !(length(errors[i] - correction.at(places[i])) <= reaches[i]);
  }
  if (astray > kMostAstray * places.size()) {
    return false;
  }
  for (int i = 0; i < count; ++i) {
    expected[i] = expected[i] + correction.at(points[i]);
  }
  return true;
}
