// Finds where a patch of one image lies in another, under an affine warp and a change of light.
// The patch is warped once; the search then only shifts, which reads the image in plain rows.
#include "alignment.hpp"

namespace
{

constexpr int kSide = 12, kStride = 16, kValues = kSide * kStride;
constexpr float kHalf = (kSide - 1) / 2.f, kSigma = 3.2f;
constexpr int kSteps = 8;
constexpr float kSettled = 0.1f, kLongestStep = 1.5f;  // px
// Like `SearchRules::pull`, for a step of the warp, which a line or a noisy patch says little about.
constexpr float kWarpPull = 2, kWarpPullOfNoise = 25, kShiftPull = 0.02f;

constexpr float kFarthest = 3, kMargin = 2;  // px from the start, and from the image's sides
constexpr float kCorrelationForWarp = 0.75f;
// A line holds its place in one direction only. A patch is round if it also holds it across that,
// either nearly as well, or by more than the pixel grid and the noise account for.
constexpr float kWellConditioned = 0.06f, kGridShare = 0.005f, kNoiseShare = 0.45f;

// Gaussian, summing to one; zero in the columns that only fill the vectors.
const struct Weights
{
  Weights()
  {
    float total = 0;
    for (int at = 0; at < kValues; ++at) {
      const float x = at % kStride - kHalf, y = at / kStride - kHalf;
      total += values[at] = x > kHalf ? 0 : std::exp(-(x * x + y * y) / (2 * kSigma * kSigma));
    }
    for (float & value : values) {
      value /= total;
    }
    std::transform(values, values + kValues, inverses, [](float w) {return w ? 1 / w : 0;});
  }

  float values[kValues], inverses[kValues];
} kWeights;

// Each array is weighted, and the slopes are rid of what a change of light could explain.
struct Template
{
  float values[kValues], by_x[kValues], by_y[kValues];
  float xx, xy, yy;

  bool cut(const Image & source, Point centre, const Matrix & warp)
  {
    float wide[kValues + 3 * kStride];  // with a rim for the slopes
    std::fill_n(wide + kValues + 2 * kStride, kStride, 0.f);
    for (int at = 0; at < kValues + 2 * kStride; at += kLanes) {
      const Floats x = to_floats(lane_numbers()) + (at % kStride - kHalf - 1);
      const float y = at / kStride - kHalf - 1;
      store(
        wide + at, source.at(
          centre.x + warp.xy * y + warp.xx * x, centre.y + warp.yy * y + warp.yx * x));
    }
    const float * inner = wide + kStride + 1, level = inner[kValues / 2 + kSide / 2];
    Floats t{}, x{}, y{}, tt{}, tx{}, ty{}, sxx{}, sxy{}, syy{};
    for (int at = 0; at < kValues; at += kLanes) {
      const Floats w = load(kWeights.values + at), value = load(inner + at) - level;
      const Floats dx = 0.5f * (load(inner + at + 1) - load(inner + at - 1));
      const Floats dy = 0.5f * (load(inner + at + kStride) - load(inner + at - kStride));
      store(values + at, value), store(by_x + at, dx), store(by_y + at, dy);
      const Floats wt = w * value, wx = w * dx, wy = w * dy;
      t += wt, x += wx, y += wy, tt += wt * value, tx += wt * dx, ty += wt * dy;
      sxx += wx * dx, sxy += wx * dy, syy += wy * dy;
    }
    const auto [mean, mean_x, mean_y, squares] = sums(t, x, y, tt);
    const auto [with_x, with_y, xs, ys] = sums(tx, ty, sxx, syy);
    const float variance = squares - mean * mean;
    if (!(variance > 0.01f)) {
      return false;
    }
    const float gain = 1 / std::sqrt(variance);
    const float like_x = (with_x - mean * mean_x) * gain, like_y = (with_y - mean * mean_y) * gain;
    xx = (xs - mean_x * mean_x - like_x * like_x) / variance;
    xy = (sum(sxy) - mean_x * mean_y - like_x * like_y) / variance;
    yy = (ys - mean_y * mean_y - like_y * like_y) / variance;
    for (int at = 0; at < kValues; at += kLanes) {
      const Floats w = load(kWeights.values + at), value = (load(values + at) - mean) * gain;
      store(values + at, w * value);
      store(by_x + at, w * gain * (load(by_x + at) - mean_x - like_x * value));
      store(by_y + at, w * gain * (load(by_y + at) - mean_y - like_y * value));
    }
    return xx + yy > 1e-4f;
  }

  // How fast it changes when shifted in the worst (-1) or best (1) direction. A line's worst is 0.
  float hold(int sign) const
  {
    return (xx + yy + sign * std::sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)) / 2;
  }
};

struct Comparison
{
  float correlation, along_x, along_y;
  float mean, gain;  // that standardise the `values`
};

Comparison compare(const Template & patch, const Image & image, Point place, float * values)
{
  const float x = clamped(place.x - kHalf, -kStride, image.width);
  const float y = clamped(place.y - kHalf, -kStride, image.height);
  const int left = std::floor(x), top = std::floor(y);
  uint8_t copied[(kSide + 1) * (kStride + 1)];
  const uint8_t * pixels = copied;
  int stride = kStride + 1;
  if (image.holds(left, top, kStride + 1, kSide + 1)) {
    stride = image.width;
    pixels = image.pixels + static_cast<size_t>(top) * stride + left;
  } else {
    image.copy(left, top, kStride + 1, kSide + 1, copied);
  }
  const float across = x - left, down = y - top, level = pixels[kSide / 2 * (stride + 1)];
  Floats mean{}, squares{}, alike{}, along_x{}, along_y{};
  for (int column = 0; column < kSide; column += kLanes) {
    const auto row = [&](int index) {
        const Floats near = load_bytes(pixels + index * stride + column);
        return near - level + across * (load_bytes(pixels + index * stride + column + 1) - near);
      };
    Floats upper = row(0);
    for (int index = 0; index < kSide; ++index) {
      const int at = index * kStride + column;
      const Floats lower = row(index + 1), value = upper + down * (lower - upper);
      const Floats weighted = value * load(kWeights.values + at);
      mean += weighted, squares += weighted * value, alike += value * load(patch.values + at);
      along_x += value * load(patch.by_x + at), along_y += value * load(patch.by_y + at);
      store(values + at, value), upper = lower;
    }
  }
  const auto [middle, energy, with_x, with_y] = sums(mean, squares, along_x, along_y);
  const float gain = 1 / std::sqrt(std::max(energy - middle * middle, 0.01f));
  return {sum(alike) * gain, with_x * gain, with_y * gain, middle, gain};
}

// One Gauss-Newton step on an affine warp of the patch, with the shift left free to follow.
// Returns the matrix that takes an offset in the image to one in the patch.
Matrix affine_step(const Template & patch, const float * values, const Comparison & seen)
{
  constexpr int kTerms = 6;  // the slopes times x and y, and then the slopes alone
  Floats sums_of[kTerms][kTerms + 1] = {};
  for (int at = 0; at < kValues; at += kLanes) {
    if (at % kStride >= kSide) {
      continue;
    }
    const Floats x = to_floats(lane_numbers()) + (at % kStride - kHalf);
    const Floats y = all(at / kStride - kHalf);
    const Floats by_x = load(patch.by_x + at), by_y = load(patch.by_y + at);
    const Floats unweigh = load(kWeights.inverses + at);
    const Floats terms[] = {by_x * x, by_x * y, by_y * x, by_y * y, by_x, by_y};
    const Floats error = (load(values + at) - seen.mean) * seen.gain -
      seen.correlation * load(patch.values + at) * unweigh;
    for (int i = 0; i < kTerms; ++i) {
      const Floats plain = terms[i] * unweigh;
      for (int j = i; j < kTerms; ++j) {
        sums_of[i][j] += plain * terms[j];
      }
      sums_of[i][kTerms] += terms[i] * error;
    }
  }
  float system[kTerms][kTerms + 1], step[kTerms];
  const float firmness = patch.xx + patch.yy;
  for (int i = 0; i < kTerms; ++i) {
    for (int j = i; j <= kTerms; ++j) {
      system[i][j] = sum(sums_of[i][j]);
    }
    system[i][i] += i < 4 ? kWarpPull * firmness + kWarpPullOfNoise * (1 - seen.correlation) :
      kShiftPull * firmness;
  }
  for (int i = 0; i < kTerms; ++i) {  // elimination on the upper triangle
    for (int j = i + 1; j < kTerms; ++j) {
      for (int k = j; k <= kTerms; ++k) {
        system[j][k] -= system[i][j] / system[i][i] * system[i][k];
      }
    }
  }
  for (int i = kTerms; i--; ) {
    step[i] = system[i][kTerms];
    for (int j = i + 1; j < kTerms; ++j) {
      step[i] -= system[i][j] * step[j];
    }
    step[i] /= system[i][i];
  }
  return {1 + step[0], step[1], step[2], 1 + step[3]};
}

Alignment search(
  const Template & patch, const Image & image, Point start, const Matrix & warp,
  const SearchRules & rules)
{
  float values[kValues];
  Comparison seen{};
  const float pull = rules.pull * (patch.xx + patch.yy), a = patch.xx + pull, c = patch.yy + pull;
  const float by_determinant = 1 / (a * c - patch.xy * patch.xy);
  float x = 0, y = 0, correlation = 0;
  for (int step = 0; step < kSteps; ++step) {
    seen = compare(patch, image, {start.x + x, start.y + y}, values);
    const float along_x = seen.along_x + pull * x, along_y = seen.along_y + pull * y;
    const float dx = (patch.xy * along_y - c * along_x) * by_determinant;
    const float dy = (patch.xy * along_x - a * along_y) * by_determinant;
    x += clamped(dx, -kLongestStep, kLongestStep), y += clamped(dy, -kLongestStep, kLongestStep);
    correlation = seen.correlation;
    if (dx * dx + dy * dy < kSettled * kSettled || x * x + y * y > 2 * kFarthest * kFarthest) {
      break;
    }
  }
  const float weakest = patch.hold(-1), firmest = patch.hold(1);
  const float needed = kGridShare * firmest + kNoiseShare * (1 - correlation);
  Alignment result{{x, y}, warp, correlation, weakest > std::min(kWellConditioned * firmest, needed)};
  if (rules.fits_warp && correlation > kCorrelationForWarp) {
    result.warp = inverse(affine_step(patch, values, seen)) * warp;
  }
  return result;
}

}  // namespace

Alignment align_patch(
  const Image & source, Point centre, const Matrix & warp, const Image & image, Point start,
  const SearchRules & rules)
{
  const Matrix back = inverse(warp);
  Template patch;
  const bool can_search = is_finite(start) && std::isfinite(back.xx + back.xy + back.yx + back.yy) &&
    patch.cut(source, centre, back);
  return can_search ? search(patch, image, start, warp, rules) : Alignment{{}, warp, 0, false};
}

bool is_found(
  const Alignment & result, Point start, const Image & image, const uint8_t * mask,
  const SearchRules & rules)
{
  const Point end = start + result.shift;
  return result.correlation > rules.least_correlation && length(result.shift) < kFarthest &&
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
