// Where each point is expected: its last motion again, corrected by a gyroscope or a few sure matches.
#include "affine_field.hpp"
#include "kernels.hpp"
#include "lens.hpp"

namespace
{

constexpr float kReachPerMotion = 0.25f;
constexpr double kNearest = 0.1;  // depth of a unit-depth ray after a turn, below which it has left the view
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
ENTRY(predict_places);

// The motion of each point by the camera's `rotation`, plus what the last one, if its inverse is
// given, leaves of its `last_motion`. It is the last motion where a turn takes the point out of view.
KERNEL void predict_turn(
  const double * values, int is_fisheye, const Point * points, const Point * pinhole,
  const Point * last_motion, int count, const double * rotation, const double * last_rotation_back,
  Point * motion)
{
  const Lens lens = load<Lens>(values);
  const auto turned = [&](const double * matrix) {
      std::vector<Ray> rays(count);
      for (int i = 0; i < count; ++i) {
        const Ray ray{(pinhole[i].x - lens.cx) * (1 / lens.fx), (pinhole[i].y - lens.cy) * (1 / lens.fy)};
        rays[i] = transformed(matrix, ray, kNearest);
      }
      rays_to_pixels(values, is_fisheye, rays.data(), count, rays.data());
      return rays;
    };
  const std::vector<Ray> next = turned(rotation);
  const std::vector<Ray> last = last_rotation_back ? turned(last_rotation_back) : std::vector<Ray>();
  for (int i = 0; i < count; ++i) {
    const auto towards = [&](Ray end) {return Point{float(end.x - points[i].x), float(end.y - points[i].y)};};
    const Point own = towards(next[i]) + (last_rotation_back ? last_motion[i] + towards(last[i]) : Point{});
    motion[i] = is_finite(own) ? own : last_motion[i];
  }
}
ENTRY(predict_turn);
