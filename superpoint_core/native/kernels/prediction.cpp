// Where each point is expected: its last motion again, corrected by a few sure matches.
#include "simd.hpp"

namespace
{

constexpr float kReach = 10, kReachPerMotion = 0.25f;  // px, and a share of the motion
constexpr int kFewestProbes = 6, kRefits = 3;
constexpr float kMostAstray = 0.25f;
constexpr float kStiffness = 1e4f;  // px^2; a few probes close together show no turn or zoom

struct Correction
{
  Point middle, shift;
  Matrix slopes;

  Point at(Point point) const {return shift + slopes * (point - middle);}
};

float median(std::vector<float> values)
{
  std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
  return values[values.size() / 2];
}

// By least squares, in which each probe counts by how well the last correction explained it.
Correction refitted(
  const Correction & last, const std::vector<Point> & places, const std::vector<Point> & errors)
{
  std::vector<float> weights;
  float total = 1e-20f;
  Point middle{}, shift{};
  for (size_t i = 0; i < places.size(); ++i) {
    const float miss = length(errors[i] - last.at(places[i])) / kReach;
    total += weights.emplace_back(1 / ((1 + miss * miss) * (1 + miss * miss)));
    middle = middle + weights[i] * places[i], shift = shift + weights[i] * errors[i];
  }
  middle = 1 / total * middle, shift = 1 / total * shift;
  Matrix spread{kStiffness, 0, 0, kStiffness}, with{};
  for (size_t i = 0; i < places.size(); ++i) {
    const Point d = places[i] - middle, w = weights[i] * d, e = errors[i] - shift;
    spread.xx += w.x * d.x, spread.xy += w.x * d.y, spread.yx += w.y * d.x, spread.yy += w.y * d.y;
    with.xx += e.x * w.x, with.xy += e.x * w.y, with.yx += e.y * w.x, with.yy += e.y * w.y;
  }
  return {middle, shift, with * inverse(spread)};
}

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
  std::vector<float> across, down, reaches;
  for (int i = 0; i < probes; ++i) {
    if (const Point error = ends[i] - expected[rows[i]]; is_finite(error)) {
      places.push_back(points[rows[i]]), errors.push_back(error), reaches.push_back(reach[rows[i]]);
      across.push_back(error.x), down.push_back(error.y);
    }
  }
  if (places.size() < kFewestProbes) {
    return true;
  }
  Correction correction{{}, {median(across), median(down)}, {}};
  for (int round = 0; round < kRefits; ++round) {
    correction = refitted(correction, places, errors);
  }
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
