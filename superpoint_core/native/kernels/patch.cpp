#include "patch.hpp"

#include "sampling.hpp"

namespace
{

constexpr int kSide = kPatchSide, kStride = kPatchStride, kValues = kPatchValues;
constexpr int kRimmed = kSide + 2;
constexpr float kHalf = (kSide - 1) / 2.f, kSigma = 3.2f;
constexpr float kGrey = 1 << kGreyBits, kLeastVariance = 0.01f * kGrey * kGrey;
// Damping of a step of the warp, which a line or a noisy patch says little about.
constexpr float kWarpDamping = 2, kWarpDampingOfNoise = 25, kShiftDamping = 0.02f;

// Gaussian; zero in the columns that only fill the vectors.
const struct Weights
{
  Weights()
  {
    float total = 0;
    for (int at = 0; at < kValues; ++at) {
      const float x = at % kStride - kHalf, y = at / kStride - kHalf;
      shares[at] = x > kHalf ? 0 : fraction(std::exp(-(x * x + y * y) / (2 * kSigma * kSigma)));
      total += shares[at];
    }
    std::transform(shares, shares + kValues, values, [&](int16_t share) {return share / total;});
    by_total = 32768 / total;
  }

  alignas(64) int16_t shares[kValues];
  alignas(64) float values[kValues];  // which sum to one
  float by_total;
} kWeights;

// Of a symmetric system, whose upper triangle is given with the right side as its last column.
template<int kSize>
void solve(float (& system)[kSize][kSize + 1], float (& solution)[kSize])
{
  float inverses[kSize];
#pragma GCC unroll 6
  for (int i = 0; i < kSize; ++i) {
    inverses[i] = 1 / system[i][i];
#pragma GCC unroll 6
    for (int j = i + 1; j < kSize; ++j) {
#pragma GCC unroll 6
      for (int k = j; k <= kSize; ++k) {
        system[j][k] -= system[i][j] * inverses[i] * system[i][k];
      }
    }
  }
#pragma GCC unroll 6
  for (int i = kSize - 1; i >= 0; --i) {
    solution[i] = system[i][kSize];
#pragma GCC unroll 6
    for (int j = i + 1; j < kSize; ++j) {
      solution[i] -= system[i][j] * solution[j];
    }
    solution[i] *= inverses[i];
  }
}

}  // namespace

void Patch::sample(const Image & source, Point centre, const Matrix & warp)
{
  std::fill_n(rimmed_ + kRimmed * kStride, kStride, 0);
  const Point corner = centre - warp * Point{kHalf + 1, kHalf + 1};
  sample_grid(source, corner, warp, kRimmed, rimmed_);
}

void Patch::sum_up()
{
  const int16_t * inner = rimmed_ + kStride + 1;
  const Run level = run_of(inner[kValues / 2 + kSide / 2]), ones = run_of(1);
  RunSums t{}, x{}, y{}, tt{}, tx{}, ty{}, sxx{}, sxy{}, syy{};
  for (int at = 0; at < kValues; at += kRun) {
    const Run value = load<Run>(inner + at) - level, w = load<Run>(kWeights.shares + at);
    const Run dx = load<Run>(inner + at + 1) - load<Run>(inner + at - 1);  // twice the slope
    const Run dy = load<Run>(inner + at + kStride) - load<Run>(inner + at - kStride);
    store(values_ + at, value), store(by_x_ + at, dx), store(by_y_ + at, dy);
    const Run wt = scaled(value, w), wx = scaled(dx, w), wy = scaled(dy, w);
    t += products(wt, ones), x += products(wx, ones), y += products(wy, ones);
    tt += products(wt, value), tx += products(wt, dx), ty += products(wt, dy);
    sxx += products(wx, dx), sxy += products(wx, dy), syy += products(wy, dy);
  }
  moments_[0] = sums(t, x, y, tt), moments_[1] = sums(tx, ty, sxx, syy);
  moments_[2].a = sum(to_floats(sxy));
}

bool Patch::standardise()
{
  const auto [total, total_x, total_y, squares] = moments_[0];
  const auto [with_x, with_y, xs, ys] = moments_[1];
  const float unit = kWeights.by_total, both = moments_[2].a;
  mean_ = total * unit, mean_slope_ = unit / 2 * Point{total_x, total_y};
  const float variance = squares * unit - mean_ * mean_;
  if (!(variance > kLeastVariance)) {
    return false;
  }
  gain_ = 1 / std::sqrt(variance);
  like_values_ = gain_ * (unit / 2 * Point{with_x, with_y} - mean_ * mean_slope_);
  const Point m = mean_slope_, like = like_values_;
  xx = (xs * unit / 4 - m.x * m.x - like.x * like.x) * gain_ * gain_;
  xy = (both * unit / 4 - m.x * m.y - like.x * like.y) * gain_ * gain_;
  yy = (ys * unit / 4 - m.y * m.y - like.y * like.y) * gain_ * gain_;
  return xx + yy > 1e-4f;
}

void Patch::prefetch(const Image & image, Point place)
{
  image.prefetch(place - Point{kHalf, kHalf}, kStride + 1, kSide + kShiftedRim);
}

void Patch::read(const Image & image, Point place, Comparison & seen) const
{
  const float x = clamped(place.x - kHalf, -kStride, image.width);
  const float y = clamped(place.y - kHalf, -kStride, image.height);
  const int left = std::floor(x), top = std::floor(y);
  uint8_t copied[(kSide + kShiftedRim) * (kStride + 1)];
  const Image::Window window = image.window(left, top, kStride + 1, kSide + kShiftedRim, copied);
  const Run level = run_of(window.pixels[kSide / 2 * (window.stride + 1)] << kGreyBits), ones = run_of(1);
  RunSums v{}, vv{}, vt{}, vx{}, vy{};
  for_shifted_runs(window, {x - left, y - top}, kSide, [&](int at, Run grey) {
      const Run value = grey - level, weighted = scaled(value, load<Run>(kWeights.shares + at));
      v += products(weighted, ones), vv += products(weighted, value);
      vt += products(weighted, load<Run>(values_ + at));
      vx += products(weighted, load<Run>(by_x_ + at));
      vy += products(weighted, load<Run>(by_y_ + at));
      store(seen.values + at, value);
    });
  seen.with_slopes = sums(v, vv, vx, vy), seen.with_patch = vt;
}

void Patch::compare(Comparison & seen) const
{
  const auto [total, squares, with_x, with_y] = seen.with_slopes;
  const float unit = kWeights.by_total, mean = total * unit;
  const float alike = (sum(to_floats(seen.with_patch)) * unit - mean * mean_) * gain_;
  const float gain = 1 / std::sqrt(std::max(squares * unit - mean * mean, kLeastVariance));
  const Point along = unit / 2 * Point{with_x, with_y} - mean * mean_slope_ - alike * like_values_;
  seen.correlation = alike * gain, seen.gradient = gain * gain_ * along;
  seen.mean = mean, seen.gain = gain;
}

// The Jacobian is each slope times x, y and 1, so the normal equations are moments of the slopes'
// products. Those along y are summed first, in each column.
Matrix Patch::affine_step(const Comparison & seen) const
{
  enum {kXX, kXY, kYY, kXError, kYError, kProducts};
  enum {kByXX, kByXY, kByYY, kByX, kByY, kByOne, kMoments};
  Floats moments[kProducts * kMoments + 2] = {};
  for (int column = 0; column < kSide; column += kLanes) {
    Floats plain[kProducts] = {}, by_y[kProducts] = {}, by_yy[kProducts] = {};
    for (int at = column; at < kValues; at += kStride) {
      const float y = at / kStride - kHalf;
      const Floats value = load_floats(values_ + at) * gain_ - mean_ * gain_;
      const Floats dx = 0.5f * load_floats(by_x_ + at) - mean_slope_.x - like_values_.x * value;
      const Floats dy = 0.5f * load_floats(by_y_ + at) - mean_slope_.y - like_values_.y * value;
      const Floats error = (load_floats(seen.values + at) - seen.mean) * (seen.gain / gain_) -
        seen.correlation / gain_ * value;
      const Floats wx = load(kWeights.values + at) * dx, wy = load(kWeights.values + at) * dy;
      const Floats each[] = {wx * dx, wx * dy, wy * dy, wx * error, wy * error};
#pragma GCC unroll 5
      for (int i = 0; i < kProducts; ++i) {
        plain[i] += each[i], by_y[i] += each[i] * y;
        by_yy[i] += i < kXError ? each[i] * (y * y) : Floats{};
      }
    }
    const Floats x = to_floats(lane_numbers()) + (column - kHalf);
    for (int i = 0; i < kProducts; ++i) {
      Floats * own = moments + i * kMoments;
      own[kByXX] += plain[i] * x * x, own[kByXY] += by_y[i] * x, own[kByYY] += by_yy[i];
      own[kByX] += plain[i] * x, own[kByY] += by_y[i], own[kByOne] += plain[i];
    }
  }
  float totals[kProducts * kMoments + 2];
  for (int i = 0; i < kProducts * kMoments; i += 4) {
    store(totals + i, sums(moments[i], moments[i + 1], moments[i + 2], moments[i + 3]));
  }
  // The unknowns are the warp's xx, xy, yx and yy, and the shift: each one's slope, and its factor.
  constexpr int kSlope[] = {0, 0, 1, 1, 0, 1}, kFactor[] = {0, 1, 0, 1, 2, 2};
  constexpr int kMoment[3][3] = {{kByXX, kByXY, kByX}, {kByXY, kByYY, kByY}, {kByX, kByY, kByOne}};
  const float firmness = (xx + yy) / (gain_ * gain_);
  const float noise = (1 - seen.correlation) / (gain_ * gain_);
  float system[6][7], step[6];
#pragma GCC unroll 6
  for (int i = 0; i < 6; ++i) {
#pragma GCC unroll 6
    for (int j = i; j < 6; ++j) {
      system[i][j] = totals[(kSlope[i] + kSlope[j]) * kMoments + kMoment[kFactor[i]][kFactor[j]]];
    }
    system[i][6] = totals[(kXError + kSlope[i]) * kMoments + kMoment[kFactor[i]][2]];
    system[i][i] += i < 4 ? kWarpDamping * firmness + kWarpDampingOfNoise * noise :
      kShiftDamping * firmness;
  }
  solve(system, step);
  return {1 + step[0], step[1], step[2], 1 + step[3]};
}
