// Follows the tracks into a frame on which the network did not run. A few probes measure the motion
// from coarse to fine; every reference patch is then aligned from where they put it.
#include "affine_field.hpp"
#include "grid.hpp"
#include "tracks.hpp"

namespace
{

constexpr int kProbeCells = 7, kFewestProbes = 8;  // cells along a side
constexpr float kCoarseCorrelation = 0.6f;
constexpr float kProbeScatter = 2;  // in pixels of the finest level that the probes use
constexpr float kSureCorrelation = 0.8f;
// For a point that its neighbours place: an edge must not slide, and a faint patch will do.
constexpr SearchRules kNearNeighbours{0.01f, 0.7f};
constexpr float kMargin = 5;  // px; nearer to a side, a patch is cut off and can slip by two pixels
constexpr float kForeseen = 1;  // px between the two predictions that must agree on an edge's place

struct Motion
{
  AffineField correction;  // to add to each point's expected motion
  Matrix warp;
};

// The oldest track in each cell of a grid over the points.
std::vector<int> probe_rows(const Step & step)
{
  const Grid::Bounds bounds = Grid::bounds_of(step.previous_points, step.previous_count);
  const auto cell = [](float at, float low, float high) -> int {
      return clamped((at - low) / (high - low + 1) * kProbeCells, 0, kProbeCells - 1);
    };
  const auto age = [&](int row) {return step.tracks[step.previous_slots[row]].age;};
  std::vector<int> rows(kProbeCells * kProbeCells, -1);
  for (int row = 0; row < step.previous_count; ++row) {
    const auto [x, y] = step.previous_points[row];
    int & best =
      rows[cell(y, bounds.top, bounds.bottom) * kProbeCells + cell(x, bounds.left, bounds.right)];
    best = best < 0 || age(row) > age(best) ? row : best;
  }
  rows.erase(std::remove(rows.begin(), rows.end(), -1), rows.end());
  return rows;
}

// Pyramidal Lucas-Kanade from the previous frame, down to `finest`. NaN for a point that is not found.
std::vector<Point> probe(
  const Step & step, const uint8_t * previous, int finest, const std::vector<int> & rows,
  const Point * motion)
{
  std::vector<Point> ends;
  for (const int row : rows) {
    ends.push_back(step.previous_points[row] + motion[row]);
  }
  for (int level = step.levels - 1; level >= finest; --level) {
    const Image source = pyramid_level(previous, step.width, step.height, level), image = step.level(level);
    const auto seek = [&](int i) {
        const Point centre = at_level(step.previous_points[rows[i]], level);
        return Sought{source, centre, kUnwarped, image, at_level(ends[i], level)};
      };
    align_each(rows.size(), {}, seek, [&](int i, const Alignment & result) {
        if (level == finest && !(result.correlation > kSureCorrelation)) {
          ends[i] = {NAN, NAN};
        } else if (result.correlation > kCoarseCorrelation) {
          ends[i] = ends[i] + (1 << level) * result.shift;
        }
      });
  }
  return ends;
}

// False after a jolt, which the probes cannot follow.
bool measure_motion(
  const Step & step, const uint8_t * previous, const Point * motion, Motion & found)
{
  const std::vector<int> rows = probe_rows(step);
  const int finest = std::max(step.levels - 3, 0);
  std::vector<Point> places, errors, moves;
  const std::vector<Point> ends = probe(step, previous, finest, rows, motion);
  for (size_t i = 0; i < rows.size(); ++i) {
    const Point point = step.previous_points[rows[i]], expected = point + motion[rows[i]], end = ends[i];
    if (is_finite(end)) {
      places.push_back(point), errors.push_back(end - expected), moves.push_back(end - point);
    }
  }
  if (places.size() < kFewestProbes) {
    return false;
  }
  const float scatter = kProbeScatter * (1 << finest);
  found.correction = fit_affine_field(places, errors, scatter);
  const Matrix slopes = fit_affine_field(places, moves, 2 * scatter).slopes;
  found.warp = {1 + slopes.xx, slopes.xy, slopes.yx, 1 + slopes.yy};
  size_t agreeing = 0;
  for (size_t i = 0; i < places.size(); ++i) {
    agreeing += length(errors[i] - found.correction.at(places[i])) < scatter;
  }
  return 2 * agreeing >= rows.size();
}

// Drops the links that their neighbours contradict. The others were aligned under the `common` warp,
// and now get their neighbours': what a patch cannot tell of its own warp would add up to a drift.
int keep_supported(const Step & step, const Matrix & common, Link * links, int count)
{
  std::vector<Point> starts(count), ends(count), fitted(count);
  std::vector<Matrix> warps(count);
  std::vector<float> support(count);
  for (int i = 0; i < count; ++i) {
    starts[i] = step.previous_points[links[i].first], ends[i] = links[i].end;
  }
  local_motions(
    starts.data(), ends.data(), count, starts.data(), ends.data(), nullptr, count, kStretch,
    fitted.data(), warps.data(), support.data());
  const Matrix undone = inverse(common);
  int kept = 0;
  for (int i = 0; i < count; ++i) {
    if (!step.verifies || !(support[i] < kSomeSupport)) {
      links[i].warp = warps[i] * undone * links[i].warp;
      links[kept++] = links[i];
    }
  }
  return kept;
}

}  // namespace

// `motion` is what each previous point is expected to make.
// Changes no track. Returns the number of links, in the order of their previous rows.
KERNEL int follow_tracks(
  const Step * given, const uint8_t * previous_pyramid, const Point * motion,
  Link * links)
{
  const Step & step = *given;
  prefetch(step.tracks, step.capacity * sizeof(Track));
  Motion common;
  if (!measure_motion(step, previous_pyramid, motion, common)) {
    return 0;
  }
  Alignments first(step.previous_count);
  for (int row = 0; row < step.previous_count; ++row) {
    const Point point = step.previous_points[row];
    first.add(
      step, step.previous_slots[row], common.warp, point + motion[row] + common.correction.at(point));
  }
  first.run(step);
  int count = 0;
  for (int row = 0; row < step.previous_count; ++row) {
    if (first.are_found[row] && first.are_well_conditioned[row] &&
      first.correlations[row] > kSureCorrelation)
    {
      links[count++] = first.link(row, row, kUndetected, 0);
    }
  }
  count = keep_supported(step, common.warp, links, count);

  // The rest start again from where these put them, and must stay near.
  std::vector<Point> starts, ends, asked;
  std::vector<int> rows;
  for (int row = 0, i = 0; row < step.previous_count; ++row) {
    if (i < count && links[i].first == row) {
      starts.push_back(step.previous_points[row]), ends.push_back(links[i++].end);
    } else {
      rows.push_back(row), asked.push_back(step.previous_points[row]);
    }
  }
  const Predictions expected(starts, ends, asked);
  Alignments second(rows.size());
  for (size_t i = 0; i < rows.size(); ++i) {
    second.add(step, step.previous_slots[rows[i]], expected.warps[i], expected.ends[i]);
  }
  second.run(step, kNearNeighbours);
  const int firm = count;
  for (size_t i = 0; i < rows.size(); ++i) {
    const bool is_placed = second.are_well_conditioned[i] ||
      length(expected.ends[i] - first.starts[rows[i]]) < kForeseen * step.scale();
    if (second.are_found[i] && is_placed &&
      length(second.ends[i] - expected.ends[i]) < step.max_error)
    {
      links[count++] = second.link(i, rows[i], kUndetected, 0);
    }
  }
  std::inplace_merge(
    links, links + firm, links + count, [](auto & a, auto & b) {return a.first < b.first;});
  const auto is_too_far = [&](const Link & link) {
      const auto [x, y] = link.end;
      return std::min({x, y, step.width - 1 - x, step.height - 1 - y}) < kMargin ||
             (step.search_radius && length(link.end - step.previous_points[link.first]) > step.search_radius);
    };
  return std::remove_if(links, links + count, is_too_far) - links;
}
ENTRY(follow_tracks);
