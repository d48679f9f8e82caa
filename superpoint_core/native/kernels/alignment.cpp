// Finds where a patch of one image lies in another, under an affine warp and a change of light.
// The patch is warped once; the search then only shifts, which reads the image in plain rows.
#include "alignment.hpp"

#include <utility>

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

// One Gauss-Newton step on the shift. Returns whether another is needed.
bool step_on(const Patch & patch, const SearchRules & rules, const Comparison & seen, Point & shift)
{
  const float pull = rules.pull * (patch.xx + patch.yy), a = patch.xx + pull, c = patch.yy + pull;
  const float by_determinant = 1 / (a * c - patch.xy * patch.xy);
  const Point along = seen.gradient + pull * shift;
  const float dx = (patch.xy * along.y - c * along.x) * by_determinant;
  const float dy = (patch.xy * along.x - a * along.y) * by_determinant;
  const auto [x, y] = shift =
    shift + Point{clamped(dx, -kLongestStep, kLongestStep), clamped(dy, -kLongestStep, kLongestStep)};
  return !(dx * dx + dy * dy < kSettled * kSettled) & !(x * x + y * y > 2 * rules.farthest * rules.farthest);
}

}  // namespace

void align_batch(const Sought * sought, int count, const SearchRules & rules, Alignment * results)
{
  Patch patches[kBatch];
  Comparison seen[kBatch];
  int shown[kBatch], open[kBatch], size = 0;
  const auto each_open = [&](auto work) {std::for_each(open, open + size, work);};
  const auto keep_open = [&](auto stays) {
      for (int at = 0, before = std::exchange(size, 0); at < before; ++at) {
        size += stays(open[size] = open[at]);
      }
    };
  Matrix backs[kBatch];
  for (int i = 0; i < count; ++i) {
    const Matrix back = backs[i] = inverse(sought[i].warp);
    results[i] = {{}, sought[i].warp, 0, false};
    open[size] = i;
    size += is_finite(sought[i].start) && std::isfinite(back.xx + back.xy + back.yx + back.yy);
  }
  each_open([&](int i) {
      Patch::prefetch(sought[i].image, sought[i].start);
      patches[i].sample(sought[i].source, sought[i].centre, backs[i]);
    });
  each_open([&](int i) {patches[i].sum_up();});
  keep_open([&](int i) {return patches[i].standardise();});
  const int searched = std::copy_n(open, size, shown) - shown;
  for (int step = 0; step < kSteps && size; ++step) {
    each_open([&](int i) {
        if (!step && sought[i].upcoming) {
          prefetch(sought[i].upcoming, kUpcomingBytes);
        }
        patches[i].read(sought[i].image, sought[i].start + results[i].shift, seen[i]);
      });
    each_open([&](int i) {patches[i].compare(seen[i]);});
    keep_open([&](int i) {return step_on(patches[i], rules, seen[i], results[i].shift);});
  }
  size = std::copy_n(shown, searched, open) - open;
  keep_open([&](int i) {
      const float correlation = results[i].correlation = seen[i].correlation;
      const float weakest = patches[i].eigenvalue(-1), firmest = patches[i].eigenvalue(1);
      const float needed = kGridShare * firmest + kNoiseShare * (1 - correlation);
      results[i].is_well_conditioned = weakest > std::min(kWellConditioned * firmest, needed);
      return sought[i].fits_warp & (correlation > kCorrelationForWarp);
    });
  each_open([&](int i) {results[i].warp = inverse(patches[i].affine_step(seen[i])) * sought[i].warp;});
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
  const auto seek = [&](int i) {
      return Sought{{source, source_width, source_height}, centres[i], warps[i], image, starts[i]};
    };
  align_each(count, {}, seek, [&](int i, const Alignment & result) {
      are_found[i] = is_found(result, starts[i], image, mask), are_well_conditioned[i] = result.is_well_conditioned;
      places[i] = are_found[i] ? starts[i] + result.shift : starts[i];
      correlations[i] = result.correlation;
    });
}
ENTRY(align_patches);
