// Each track's reference patch, and finding it again. A point with no texture nearby, such as the
// middle of a tile, has its patch cut from the halved image, where it reaches twice as far.
#include "tracks.hpp"

namespace
{

constexpr int kWindow = 8;
constexpr float kFaded = 0.9f, kMostZoom = 1.4f;  // beyond either, a reference patch is renewed
constexpr float kFirmer = 8;  // how much better the wide patch must hold its place

// Twice the least eigenvalue of the structure tensor around a point.
float weakest_slope(const Image & image, Point point)
{
  constexpr int kSide = kWindow + 2;
  uint8_t pixels[kSide * kSide];
  image.copy(
    static_cast<int>(point.x) - kWindow / 2, static_cast<int>(point.y) - kWindow / 2, kSide, kSide,
    pixels);
  int xx = 0, xy = 0, yy = 0;
  for (const uint8_t * row = pixels + kSide + 1; row < pixels + kSide * (kWindow + 1); row += kSide) {
    for (int x = 0; x < kWindow; ++x) {
      const int dx = row[x + 1] - row[x - 1], dy = row[x + kSide] - row[x - kSide];
      xx += dx * dx, xy += dx * dy, yy += dy * dy;
    }
  }
  return xx + yy - length({static_cast<float>(xx - yy), 2.f * xy});
}

}  // namespace

void cut_reference(const Step & step, int64_t slot, Point point)
{
  point = {clamped(point.x, 0, step.width), clamped(point.y, 0, step.height)};
  const bool is_wide = std::min(step.width, step.height) >= kReferenceSide &&
    weakest_slope(step.level(1), at_level(point, 1)) >
    kFirmer * weakest_slope(step.level(0), point);
  const auto [x, y] = is_wide ? at_level(point, 1) : point;
  const int left = static_cast<int>(x) - kReferenceSide / 2 + 1;
  const int top = static_cast<int>(y) - kReferenceSide / 2 + 1;
  step.level(is_wide).copy(
    left, top, kReferenceSide, kReferenceSide, step.references + slot * kReferenceBytes);
  Track & track = step.tracks[slot];
  track.centre = {x - left, y - top}, track.warp = kUnwarped, track.is_wide = is_wide;
}

void Alignments::run(const Step & step, const SearchRules & given)
{
  const size_t count = slots.size();
  ends.resize(count), correlations.resize(count), are_found.resize(count), are_well_conditioned.resize(count);
  const Image whole = step.level(0);
  for_each_patch(count, [&](int i) {
      const Track & track = step.tracks[slots[i]];
      const uint8_t * next = step.references + slots[std::min<size_t>(i + 1, count - 1)] * kReferenceBytes;
      for (int at = 0; at < kReferenceBytes; at += 64) {
        __builtin_prefetch(next + at);
      }
      const Point start = track.is_wide ? at_level(starts[i], 1) : starts[i];
      // Warps from neighbours, chained from frame to frame, wander off and take the point with
      // them, even while the camera stands. Every second frame is enough to hold them.
      SearchRules rules = given;
      rules.fits_warp = track.age % 2;
      Alignment result = align_patch(
        {step.references + slots[i] * kReferenceBytes, kReferenceSide, kReferenceSide}, track.centre, warps[i],
        step.level(track.is_wide), start, rules);
      result.shift = track.is_wide ? result.shift + result.shift : result.shift;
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
  return {first, second, ends[i], warps[i], distance, !is_fresh, false};
}
