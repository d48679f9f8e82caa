// Each track's first look, and finding it again. A point with nothing to hold on to nearby, such
// as the middle of a tile, is anchored in the halved image, where a patch reaches twice as far.
#include "alignment.hpp"
#include "tracks.hpp"

namespace
{

constexpr int kWindow = 8;
constexpr float kFirmer = 8;  // how much better the wide patch must hold its place

Image image_of(const Step & step, bool is_wide)
{
  return {is_wide ? step.halved : step.image, step.width >> is_wide, step.height >> is_wide};
}

Point in_halved(Point point) {return {point.x / 2 - 0.25f, point.y / 2 - 0.25f};}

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

void cut_anchor(const Step & step, int64_t slot, Point point)
{
  point = {clamped(point.x, 0, step.width), clamped(point.y, 0, step.height)};
  const bool is_wide = std::min(step.width, step.height) >= kAnchorSide &&
    weakest_slope(image_of(step, true), in_halved(point)) >
    kFirmer * weakest_slope(image_of(step, false), point);
  const auto [x, y] = is_wide ? in_halved(point) : point;
  const int left = static_cast<int>(x) - kAnchorSide / 2 + 1;
  const int top = static_cast<int>(y) - kAnchorSide / 2 + 1;
  image_of(step, is_wide).copy(
    left, top, kAnchorSide, kAnchorSide, step.anchors + slot * kAnchorBytes);
  Track & track = step.tracks[slot];
  track.centre = {x - left, y - top}, track.warp = kUnwarped, track.is_wide = is_wide;
}

void Alignments::run(const Step & step)
{
  const size_t count = slots.size();
  ends.resize(count), correlations.resize(count), are_found.resize(count), are_round.resize(count);
  const Image whole = image_of(step, false);
  for_each_patch(count, [&](int i) {
      const Track & track = step.tracks[slots[i]];
      const uint8_t * next = step.anchors + slots[std::min<size_t>(i + 1, count - 1)] * kAnchorBytes;
      for (int at = 0; at < kAnchorBytes; at += 64) {
        __builtin_prefetch(next + at);
      }
      const Point start = track.is_wide ? in_halved(starts[i]) : starts[i];
      // Warps from neighbours, chained from frame to frame, wander off and take the point with
      // them, even while the camera stands. Every second frame is enough to hold them.
      const bool fits_warp = track.age % 2;
      Alignment result = align_patch(
        {step.anchors + slots[i] * kAnchorBytes, kAnchorSide, kAnchorSide}, track.centre, warps[i],
        image_of(step, track.is_wide), start, fits_warp);
      result.shift = track.is_wide ? result.shift + result.shift : result.shift;
      are_found[i] = is_found(result, starts[i], whole, step.mask), are_round[i] = result.is_round;
      ends[i] = are_found[i] ? starts[i] + result.shift : starts[i];
      correlations[i] = result.correlation, warps[i] = result.warp;
    });
}

// Means of 2x2 pixels. An odd last row or column is left out.
KERNEL void halve(const uint8_t * __restrict image, int width, int height, uint8_t * __restrict to)
{
  for (int y = 0; y < height / 2; ++y, image += 2 * width, to += width / 2) {
    const uint8_t * below = image + width;
    for (int x = 0; x < width / 2; ++x) {
      const uint16_t total = image[2 * x] + image[2 * x + 1] + below[2 * x] + below[2 * x + 1];
      to[x] = (total + 2) >> 2;
    }
  }
}
