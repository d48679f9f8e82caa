// Each track's reference patch, and finding it again. A point with no texture nearby, such as the
// middle of a tile, has its patch cut from a halved image, where it reaches twice as far.
#include "fixed_point.hpp"
#include "tracks.hpp"

namespace
{

constexpr int kWindow = 8;
constexpr int kBefore = kReferenceSide / 2 - 1;  // pixels of a reference patch, left of its point and above
constexpr int kFirstUsualRow = 8;  // of a reference patch, that a slight warp reads
constexpr float kFaded = 0.9f, kMostZoom = 1.4f;  // beyond either, a reference patch is renewed
constexpr float kFirmer = 8;  // how much better a coarser patch must fix its place

// The least eigenvalue of the structure tensor around a point, up to a factor.
float weakest_slope(const Image & image, Point point)
{
  constexpr int kSide = kWindow + 2;
  const int left = static_cast<int>(point.x) - kWindow / 2, top = static_cast<int>(point.y) - kWindow / 2;
  uint8_t copied[kSide * (kRunColumns + 2)];
  const auto [pixels, stride] = image.window(left, top, kRunColumns + 2, kSide, copied);
  static constexpr int16_t kInside[kPatchStride] = {-1, -1, -1, -1, -1, -1, -1, -1};
  const Run inside = in_each_row(kInside);
  RunSums sxx{}, sxy{}, syy{};
  for (const uint8_t * row = pixels + stride + 1; row <= pixels + stride * kWindow + 1; row += kRunRows * stride) {
    const Run dx = (load_grey(row + 1, stride) - load_grey(row - 1, stride)) & inside;
    const Run dy = (load_grey(row + stride, stride) - load_grey(row - stride, stride)) & inside;
    sxx += products(dx, dx), sxy += products(dx, dy), syy += products(dy, dy);
  }
  const auto [xx, xy, yy, unused] = sums(sxx, sxy, syy, RunSums{});
  return xx + yy - length({xx - yy, 2 * xy});
}

void cut_reference(const Step & step, int64_t slot, Point point)
{
  point = {clamped(point.x, 0, step.width), clamped(point.y, 0, step.height)};
  const int coarsest = std::min(step.width, step.height) < kReferenceSide ? 0 : step.spare_levels() + 1;
  int level = 0;
  float firmest = weakest_slope(step.level(0), point);
  for (int coarser = 1; coarser <= coarsest; ++coarser) {
    const float slope = weakest_slope(step.level(coarser), at_level(point, coarser));
    level = slope > kFirmer * firmest ? coarser : level, firmest = std::max(firmest, slope);
  }
  const auto [x, y] = at_level(point, level);
  const int left = static_cast<int>(x) - kBefore, top = static_cast<int>(y) - kBefore;
  step.level(level).copy(
    left, top, kReferenceSide, kReferenceSide, step.references + slot * kReferenceBytes);
  Track & track = step.tracks[slot];
  track.centre = {x - left, y - top}, track.warp = kUnwarped, track.level = level;
}

}  // namespace

void cut_references(const Step & step, const std::vector<std::pair<int64_t, Point>> & stale)
{
  for (size_t i = 0; i < stale.size(); ++i) {
    const auto [slot, point] = stale[std::min(i + 2, stale.size() - 1)];
    prefetch(step.references + slot * kReferenceBytes, kReferenceBytes);
    step.level(0).prefetch(point - Point{kBefore, kBefore}, kReferenceSide, kReferenceSide);
    cut_reference(step, stale[i].first, stale[i].second);
  }
}

void Alignments::run(const Step & step, const SearchRules & rules)
{
  const size_t count = slots.size();
  ends.resize(count), correlations.resize(count), are_found.resize(count), are_well_conditioned.resize(count);
  const Image whole = step.level(0);
  const auto seek = [&](int i) {
      const Track & track = step.tracks[slots[i]];
      const int64_t later = slots[std::min<size_t>(i + kBatch, count - 1)];
      __builtin_prefetch(step.tracks + later), __builtin_prefetch(&step.tracks[later].level);
      // Warps from neighbours, chained from frame to frame, wander off and take the point with
      // them, even while the camera stands. Every second frame is enough to hold them.
      return Sought{
        {step.references + slots[i] * kReferenceBytes, kReferenceSide, kReferenceSide}, track.centre,
        warps[i], step.level(track.level), at_level(starts[i], track.level), track.age % 2 == 1,
        step.references + later * kReferenceBytes + kFirstUsualRow * kReferenceSide};
    };
  align_each(count, rules, seek, [&](int i, Alignment result) {
      result.shift = (1 << step.tracks[slots[i]].level) * result.shift;
      are_found[i] = is_found(result, starts[i], whole, step.mask, rules);
      are_well_conditioned[i] = result.is_well_conditioned;
      ends[i] = are_found[i] ? starts[i] + result.shift : starts[i];
      correlations[i] = result.correlation, warps[i] = result.warp;
    });
}

Link Alignments::link(int i, int first, int second, float distance) const
{
  const auto [a, b, c, d] = warps[i];
  const float zoom = std::sqrt((a * a + b * b + c * c + d * d) / 2);
  const bool is_fresh =
    are_found[i] && correlations[i] > kFaded && zoom < kMostZoom && zoom > 1 / kMostZoom;
  return {first, second, ends[i], warps[i], distance, !is_fresh};
}
