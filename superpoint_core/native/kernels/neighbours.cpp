// How the matches around a point have moved.
#include "grid.hpp"
#include "kernels.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr float kNeighbours = 24;  // in the first circle, were the matches spread evenly
constexpr int kSampledPairs = 32, kPointsATask = 100;
constexpr float kNear = 20;  // px; a match's weight has halved at this distance
constexpr float kEnough = 1;  // weight; with less, a wider circle is tried
constexpr float kSlack = 1.5f;  // px by which two matches may differ and still agree
constexpr int kWidenings = 2;
constexpr float kStiffness = 30;  // px^2; holds the warp near the expected one

struct Local
{
  Point end;
  Matrix warp;
  float support;
};

struct Sorted : Grid
{
  Sorted(const Point * starts, const Point * ends, int given, const Bounds & bounds, float radius)
  : Grid(starts, given, bounds, radius), count(bounds.count), end_x(x), end_y(y)
  {
    for (int at = 0; at < count; ++at) {
      end_x[at] = ends[order[at]].x, end_y[at] = ends[order[at]].y;
    }
  }

  int count;
  std::vector<float> end_x, end_y;
};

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

// Returns the neighbours' total weight. Their motions are taken about `origin`, to keep digits.
template<bool kIsOwnEnd>
float fit(
  const Sorted & matches, Point point, Point origin, const Matrix & expected, float radius,
  float stretch, Local & local)
{
  Floats every{}, w{}, x{}, y{}, u{}, v{}, xx{}, xy{}, yy{}, ux{}, uy{}, vx{}, vy{};
  const float by_area = 1 / (radius * radius);
  matches.for_box(point, radius, radius, [&](int at, int left) {
      const Floats dx = load(&matches.x[at]) - point.x, dy = load(&matches.y[at]) - point.y;
      const Floats squared = dx * dx + dy * dy;
      const Floats du = load(&matches.end_x[at]) - origin.x - expected.xx * dx - expected.xy * dy;
      const Floats dv = load(&matches.end_y[at]) - origin.y - expected.yx * dx - expected.yy * dy;
      // A match at the point itself is its own, and says nothing.
      Floats weight = squared > 0 ? max(1 - squared * by_area, Floats{}) : Floats{};
      weight = (lane_numbers() < left ? weight : Floats{}) / (1 + squared * (1 / (kNear * kNear)));
      every += weight;
      if (kIsOwnEnd) {
        const Floats allowed = kSlack * kSlack + stretch * stretch * squared;
        const Floats agreement = allowed / (allowed + du * du + dv * dv);
        weight *= agreement * agreement;
      }
      const Floats wx = weight * dx, wy = weight * dy;
      w += weight, x += wx, y += wy, u += weight * du, v += weight * dv;
      xx += wx * dx, xy += wx * dy, yy += wy * dy;
      ux += wx * du, uy += wy * du, vx += wx * dv, vy += wy * dv;
    });
  const auto [total, sx, sy, sxy] = sums(w, x, y, xy);
  const float offered = kIsOwnEnd ? sum(every) : total;
  if (!(total > 1e-6f)) {
    local = {{NAN, NAN}, expected, offered > 0 ? 0 : NAN};
    return offered;
  }
  const auto [su, sv, sxx, syy] = sums(u, v, xx, yy);
  const auto [sux, suy, svx, svy] = sums(ux, uy, vx, vy);
  const float share = 1 / total, mx = sx * share, my = sy * share;
  const float a = sxx - sx * mx + kStiffness, b = sxy - sx * my;
  const float c = syy - sy * my + kStiffness, by_determinant = 1 / (a * c - b * b);
  const auto slopes = [&](float with_x, float with_y) {
      return Point{(c * with_x - b * with_y) * by_determinant,
        (a * with_y - b * with_x) * by_determinant};
    };
  const Point of_u = slopes(sux - su * mx, suy - su * my);
  const Point of_v = slopes(svx - sv * mx, svy - sv * my);
  local = {
    {origin.x + su * share - of_u.x * mx - of_u.y * my,
      origin.y + sv * share - of_v.x * mx - of_v.y * my},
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
  const Point * own_ends, const Matrix * expected, int count, float stretch, Point * fitted_ends,
  Matrix * warps, float * support)
{
  if (!count) {
    return;
  }
  std::vector<Point> usable(starts, starts + matches);
  for (int i = 0; i < matches; ++i) {
    usable[i].x = is_finite(ends[i]) ? usable[i].x : NAN;
  }
  const Grid::Bounds bounds = Grid::bounds_of(usable.data(), matches);
  const float area = (bounds.right - bounds.left + 1) * (bounds.bottom - bounds.top + 1);
  const float radius = std::sqrt(area * kNeighbours / 3.14159265f / bounds.count);
  const Sorted sorted(usable.data(), ends, matches, bounds, radius);
  const Matrix common = common_warp(sorted);
  const int middle = sorted.count / 2;
  const Point start{sorted.x[middle], sorted.y[middle]};
  const Point end{sorted.end_x[middle], sorted.end_y[middle]};
  share(count, kPointsATask, [ =, &sorted](int first, int stop) {
      for (int i = first; i < stop; ++i) {
        const Matrix warp = expected ? expected[i] : common;
        const Point point = points[i], rough = end + common * (point - start);
        Local local{{NAN, NAN}, warp, NAN};
        for (int widened = 0; sorted.count && is_finite(point) && widened <= kWidenings; ++widened) {
          const float reach = radius * (1 << widened);
          const float weight = own_ends && is_finite(own_ends[i]) ?
            fit<true>(sorted, point, own_ends[i], warp, reach, stretch, local) :
            fit<false>(sorted, point, rough, warp, reach, stretch, local);
          if (weight >= kEnough) {
            break;
          }
        }
        fitted_ends[i] = local.end, warps[i] = local.warp, support[i] = local.support;
      }
    });
}
ENTRY(local_motions);
