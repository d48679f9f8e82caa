// How the matches around a point have moved.
#include "simd.hpp"

namespace
{

constexpr float kNeighbours = 24;  // in the first circle, were the matches spread evenly
constexpr int kSampledPairs = 32;
constexpr float kNear = 20;  // px; a match's weight has halved at this distance
constexpr float kEnough = 1;  // weight; with less, a wider circle is tried
constexpr int kWidenings = 2;
constexpr float kStiffness = 30;  // px^2; holds the warp near the expected one

struct Local
{
  Point end;
  Matrix warp;
  float support;
};

struct Sorted
{
  std::vector<float> x, y, end_x, end_y;
  int count;
};

float first_radius(const Sorted & matches)
{
  const auto [left, right] = std::minmax_element(&matches.x[0], &matches.x[matches.count]);
  const float area = (*right - *left + 1) * (matches.y[matches.count - 1] - matches.y[0] + 1);
  return std::sqrt(area * kNeighbours / 3.14159265f / matches.count);
}

// The median turn and zoom between matches half of the image apart.
Matrix common_warp(const Sorted & matches)
{
  std::vector<float> cosines, sines;
  for (int i = 0, half = matches.count / 2; i < half; i += half / kSampledPairs + 1) {
    const auto step = [&](const std::vector<float> & values) {return values[i + half] - values[i];};
    const float x = step(matches.x), y = step(matches.y), squared = x * x + y * y;
    const float u = step(matches.end_x), v = step(matches.end_y);
    if (std::isfinite((u * x + v * y) / squared + (v * x - u * y) / squared)) {
      cosines.push_back((u * x + v * y) / squared);
      sines.push_back((v * x - u * y) / squared);
    }
  }
  const auto median = [](std::vector<float> & values) {
      std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
      return values[values.size() / 2];
    };
  if (cosines.empty()) {
    return {1, 0, 0, 1};
  }
  const float cosine = median(cosines), sine = median(sines);
  return {cosine, -sine, sine, cosine};
}

// Returns the neighbours' total weight.
float fit(
  const Sorted & matches, Point point, Point own_end, const Matrix & expected, float radius,
  float slack, float stretch, Local & local)
{
  const bool has_end = std::isfinite(own_end.x + own_end.y);
  int at = first_at_least(matches.y.data(), matches.count, point.y - radius);
  const int near = std::min(at, matches.count - 1);
  const Point origin = has_end ? own_end : Point{matches.end_x[near], matches.end_y[near]};
  Floats every{}, w{}, x{}, y{}, u{}, v{}, xx{}, xy{}, yy{}, ux{}, uy{}, vx{}, vy{};
  const float by_area = 1 / (radius * radius);
  for (; at < matches.count && matches.y[at] <= point.y + radius; at += kLanes) {
    const Floats dx = load(&matches.x[at]) - point.x, dy = load(&matches.y[at]) - point.y;
    const Floats squared = dx * dx + dy * dy;
    const Floats du = load(&matches.end_x[at]) - origin.x - expected.xx * dx - expected.xy * dy;
    const Floats dv = load(&matches.end_y[at]) - origin.y - expected.yx * dx - expected.yy * dy;
    // A match at the point itself is its own, and says nothing.
    Floats weight = squared > 0 ? max(1 - squared * by_area, Floats{}) : Floats{};
    weight /= 1 + squared * (1 / (kNear * kNear));
    every += weight;
    if (has_end) {
      const Floats allowed = slack * slack + stretch * stretch * squared;
      const Floats agreement = allowed / (allowed + du * du + dv * dv);
      weight *= agreement * agreement;
    }
    const Floats wx = weight * dx, wy = weight * dy;
    w += weight, x += wx, y += wy, u += weight * du, v += weight * dv;
    xx += wx * dx, xy += wx * dy, yy += wy * dy;
    ux += wx * du, uy += wy * du, vx += wx * dv, vy += wy * dv;
  }
  const float total = sum(w), offered = sum(every);
  if (!(total > 1e-6f)) {
    local = {{NAN, NAN}, expected, offered > 0 ? 0 : NAN};
    return offered;
  }
  const float mx = sum(x) / total, my = sum(y) / total, su = sum(u), sv = sum(v);
  const float a = sum(xx) - total * mx * mx + kStiffness, b = sum(xy) - total * mx * my;
  const float c = sum(yy) - total * my * my + kStiffness, by_determinant = 1 / (a * c - b * b);
  const auto slopes = [&](float with_x, float with_y) {
      return Point{(c * with_x - b * with_y) * by_determinant,
        (a * with_y - b * with_x) * by_determinant};
    };
  const Point of_u = slopes(sum(ux) - su * mx, sum(uy) - su * my);
  const Point of_v = slopes(sum(vx) - sv * mx, sum(vy) - sv * my);
  local = {
    {origin.x + su / total - of_u.x * mx - of_u.y * my,
      origin.y + sv / total - of_v.x * mx - of_v.y * my},
    {expected.xx + of_u.x, expected.xy + of_u.y, expected.yx + of_v.x, expected.yy + of_v.y},
    total / offered};
  return offered;
}

}  // namespace

// Fits an affine motion to the matches around each point. Where a point has an end of its own,
// matches count by how well they agree with it under the expected warp, so that the fit stays on
// its side of an edge; `support` is the share that they keep. Unknown results are NaN.
KERNEL void local_motions(
  const Point * starts, const Point * ends, int matches, const Point * points,
  const Point * own_ends, const Matrix * expected, int count, float slack, float stretch,
  Point * fitted_ends, Matrix * warps, float * support)
{
  const std::vector<int> order = by_height(starts, matches);
  const std::vector<float> far(order.size() + kLanes, 1e7f);
  Sorted sorted{far, far, far, far, 0};
  for (int i : order) {
    if (std::isfinite(ends[i].x + ends[i].y)) {
      sorted.x[sorted.count] = starts[i].x, sorted.y[sorted.count] = starts[i].y;
      sorted.end_x[sorted.count] = ends[i].x, sorted.end_y[sorted.count++] = ends[i].y;
    }
  }
  const Matrix common = common_warp(sorted);
  const float radius = sorted.count ? first_radius(sorted) : 0;
  for (int i = 0; i < count; ++i) {
    const Matrix warp = expected ? expected[i] : common;
    const Point own_end = own_ends ? own_ends[i] : Point{NAN, NAN};
    const bool usable = sorted.count && std::isfinite(points[i].x + points[i].y);
    Local local{{NAN, NAN}, warp, NAN};
    for (int widened = 0; usable && widened <= kWidenings; ++widened) {
      const float reach = radius * (1 << widened);
      if (fit(sorted, points[i], own_end, warp, reach, slack, stretch, local) >= kEnough) {
        break;
      }
    }
    fitted_ends[i] = local.end, warps[i] = local.warp, support[i] = local.support;
  }
}
