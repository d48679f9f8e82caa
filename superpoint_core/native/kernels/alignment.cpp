// Finds where a patch of one image lies in another, under an affine warp and a change of light.
// The patch is warped once; the search then only shifts, which reads the image in plain rows.
#include "alignment.hpp"

#include "patch.hpp"

namespace
{

constexpr int kSteps = 8;
constexpr float kSettled = 0.1f, kLongestStep = 1.5f;  // px

constexpr float kMargin = 2;  // px from the image's sides
constexpr float kCorrelationForWarp = 0.75f;
// A line fixes its place in one direction only. A well-conditioned patch also fixes it in the other,
// either nearly as well, or by more than the pixel grid and the noise account for.
constexpr float kWellConditioned = 0.06f, kGridShare = 0.005f, kNoiseShare = 0.45f;

Alignment search(
  const Patch & patch, const Image & image, Point start, const Matrix & warp,
  const SearchRules & rules)
{
  Comparison seen;
  const float pull = rules.pull * (patch.xx + patch.yy), a = patch.xx + pull, c = patch.yy + pull;
  const float by_determinant = 1 / (a * c - patch.xy * patch.xy);
  float x = 0, y = 0, correlation = 0;
  for (int step = 0; step < kSteps; ++step) {
    patch.compare(image, {start.x + x, start.y + y}, seen);
    const float along_x = seen.gradient.x + pull * x, along_y = seen.gradient.y + pull * y;
    const float dx = (patch.xy * along_y - c * along_x) * by_determinant;
    const float dy = (patch.xy * along_x - a * along_y) * by_determinant;
    x += clamped(dx, -kLongestStep, kLongestStep), y += clamped(dy, -kLongestStep, kLongestStep);
    correlation = seen.correlation;
    if (dx * dx + dy * dy < kSettled * kSettled || x * x + y * y > 2 * rules.farthest * rules.farthest) {
      break;
    }
  }
  const float weakest = patch.eigenvalue(-1), firmest = patch.eigenvalue(1);
  const float needed = kGridShare * firmest + kNoiseShare * (1 - correlation);
  Alignment result{{x, y}, warp, correlation, weakest > std::min(kWellConditioned * firmest, needed)};
  if (rules.fits_warp && correlation > kCorrelationForWarp) {
    result.warp = inverse(patch.affine_step(seen)) * warp;
  }
  return result;
}

}  // namespace

Alignment align_patch(
  const Image & source, Point centre, const Matrix & warp, const Image & image, Point start,
  const SearchRules & rules)
{
  const Matrix back = inverse(warp);
  Patch patch;
  const bool can_search = is_finite(start) && std::isfinite(back.xx + back.xy + back.yx + back.yy) &&
    patch.cut(source, centre, back);
  return can_search ? search(patch, image, start, warp, rules) : Alignment{{}, warp, 0, false};
}

bool is_found(
  const Alignment & result, Point start, const Image & image, const uint8_t * mask,
  const SearchRules & rules)
{
  const Point end = start + result.shift;
  return result.correlation > rules.least_correlation && length(result.shift) < rules.farthest &&
         end.x >= kMargin && end.x < image.width - 1 - kMargin &&
         end.y >= kMargin && end.y < image.height - 1 - kMargin &&
         (!mask || mask[std::lrint(end.y) * image.width + std::lrint(end.x)]);
}

KERNEL void align_patches(
  const uint8_t * source, int source_width, int source_height, const Point * centres,
  const Matrix * warps, const uint8_t * pixels, int width, int height, const uint8_t * mask,
  const Point * starts, int count, Point * places, float * correlations, uint8_t * are_found,
  uint8_t * are_well_conditioned)
{
  const Image image{pixels, width, height};
  for_each_patch(count, [&](int i) {
      const Alignment result = align_patch(
        {source, source_width, source_height}, centres[i], warps[i], image, starts[i]);
      are_found[i] = is_found(result, starts[i], image, mask), are_well_conditioned[i] = result.is_well_conditioned;
      places[i] = are_found[i] ? starts[i] + result.shift : starts[i];
      correlations[i] = result.correlation;
    });
}
