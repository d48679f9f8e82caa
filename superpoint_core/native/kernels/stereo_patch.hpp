// Aligns the two patches of a stereo match along their rectified row, to below a pixel.
#pragma once

#include "sampling.hpp"

// Over one patch the rectification is affine, so the image itself is never resampled.
struct Placement
{
  Point origin, across, down;
};

// Gauss-Newton on a shift and two slants. Without those, a floor's disparity is that of its
// strongest edge.
class StereoPatch
{
public:
  __attribute__((always_inline)) static void prefetch(const Image & image, const Placement & place)
  {
    image.prefetch(place.origin - Point{kRadius + 1, kRadius}, kPatchStride, kSide + 1);
  }

  void cut(const Image & left, const Placement & here)
  {
    alignas(64) int16_t halves[kValues + kRun] = {};  // half a pixel before each sample
    read(left, here, {0, 0, 0}, wanted_);
    read(left, here, {-0.5f, 0, 0}, halves);
    RunSums values{}, rises{};
#pragma GCC unroll 5
    for (int at = 0; at < kValues; at += kRun) {
      const Run rise = load<Run>(halves + at + 1) - load<Run>(halves + at);
      values += products(load<Run>(wanted_ + at), used(at) & 1), rises += products(rise, used(at) & 1);
      store(slopes_[0] + at, rise);
    }
    const Sums means = sums(values, rises, RunSums{}, RunSums{});
    const Run level = run_of(std::lrint(means.a / kSamples)), rise = run_of(std::lrint(means.b / kSamples));
    RunSums squares{}, totals[4] = {}, alike[3] = {}, pairs[6] = {};
#pragma GCC unroll 5
    for (int at = 0; at < kValues; at += kRun) {
      const Run value = less(wanted_, at, level);
      const Run slope = less(slopes_[0], at, rise);
      const Run each[] = {
        slope, scaled(slope, in_each_row(kSlants + at % kPatchStride)),
        scaled(slope, by_row([&](int i) {return kSlants[at / kPatchStride + i];}))};
      store(wanted_ + at, value);
      squares += products(value, value), totals[3] += products(value, run_of(1));
#pragma GCC unroll 3
      for (int i = 0; i < 3; ++i) {
        store(slopes_[i] + at, each[i]);
        totals[i] += products(each[i], run_of(1)), alike[i] += products(each[i], value);
        pairs[i] += products(each[i], each[i]), pairs[3 + i] += products(each[i], each[(i + 1) % 3]);
      }
    }
    store(totals_, sums(totals[0], totals[1], totals[2], totals[3]));
    store(targets_, sums(alike[0], alike[1], alike[2], squares));
    const auto [a, d, f, b] = sums(pairs[0], pairs[1], pairs[2], pairs[3]);
    const auto [e, c, unused, spare] = sums(pairs[4], pairs[5], RunSums{}, RunSums{});
    for (int i = 0; i < 4; ++i) {
      targets_[i] -= totals_[i] * totals_[3] / kSamples;
    }
    gain_ = 1 / std::sqrt(std::max(targets_[3], 1e-9f));
    const float g = gain_ * gain_;
    firmness_ = a * g + 1e-6f;
    invert(
      a * g + kDamping[0] * firmness_, b * g, c * g, d * g + kDamping[1] * firmness_, e * g,
      f * g + kDamping[2] * firmness_);
    std::fill_n(warp_, 3, 0.f);
  }

  // Each takes the right image's patch one step on.
  void step(const Image & right, const Placement & there)
  {
    alignas(64) int16_t seen[kValues];
    read(right, there, warp_, seen);
    const Run level = run_of(seen[kRadius * (kPatchStride + 1)]);
    RunSums total{}, squares{}, with[4] = {};
#pragma GCC unroll 5
    for (int at = 0; at < kValues; at += kRun) {
      const Run value = less(seen, at, level);
      total += products(value, run_of(1)), squares += products(value, value);
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) {
        with[i] += products(value, load<Run>((i < 3 ? slopes_[i] : wanted_) + at));
      }
    }
    const Sums own = sums(total, squares, RunSums{}, RunSums{});
    const float mean = own.a / kSamples, by_length = 1 / std::sqrt(std::max(own.b - mean * own.a, 1e-9f));
    float alike[4], pull[3];
    store(alike, sums(with[0], with[1], with[2], with[3]));
    for (int i = 0; i < 4; ++i) {
      alike[i] = (alike[i] - mean * totals_[i]) * gain_ * by_length;
    }
    for (int i = 0; i < 3; ++i) {
      pull[i] = targets_[i] * gain_ * gain_ - alike[i] - kDamping[i] * firmness_ * warp_[i];
    }
    for (int i = 2; i >= 0; --i) {
      const float * row = inverse_[i];
      warp_[i] += last_step = clamped(row[0] * pull[0] + row[1] * pull[1] + row[2] * pull[2], -1, 1);
    }
    correlation = alike[3];
  }

  float shift() const {return warp_[0];}

  float correlation, last_step;

private:
  static constexpr int kRadius = 4, kSide = 2 * kRadius + 1, kSamples = kSide * kSide;
  static constexpr int kValues = (kSide * kPatchStride + kRun - 1) / kRun * kRun;
  static constexpr float kDamping[3] = {1e-3f, 0.05f, 0.05f};
  // For each column or row: whether it is of the patch, and where it lies, as a share from -1 to 1.
  static constexpr int16_t kUsed[kPatchStride] = {-1, -1, -1, -1, -1, -1, -1, -1, -1};
  static constexpr int16_t kSlants[kPatchStride] =
  {-32767, -24576, -16384, -8192, 0, 8192, 16384, 24576, 32767};

  static Run used(int at)
  {
    return in_each_row(kUsed + at % kPatchStride) & by_row([&](int i) {return kUsed[at / kPatchStride + i];});
  }

  // Zero outside the patch, where the values may be anything.
  static Run less(const int16_t * values, int at, Run level)
  {
    return (load<Run>(values + at) & used(at)) - (level & used(at));
  }

  static void read(const Image & image, const Placement & place, const float (& warp)[3], int16_t * to)
  {
    const Point across = (1 + warp[1] / kRadius) * place.across;
    const Point down = place.down + warp[2] / kRadius * place.across;
    const Point corner = place.origin + warp[0] * place.across - kRadius * (across + down);
    sample_grid(image, corner, {across.x, down.x, across.y, down.y}, kSide, to);
  }

  // The Hessian, from its upper triangle.
  void invert(float a, float b, float c, float d, float e, float f)
  {
    const float x = d * f - e * e, y = c * e - b * f, z = b * e - c * d, mixed = b * c - a * e;
    const float cofactors[] = {x, y, z, y, a * f - c * c, mixed, z, mixed, a * d - b * b};
    const float by_determinant = 1 / (a * x + b * y + c * z);
    for (int i = 0; i < 9; ++i) {
      inverse_[i / 3][i % 3] = cofactors[i] * by_determinant;
    }
  }

  // About their means, to the nearest step of the fixed point.
  alignas(64) int16_t wanted_[kValues], slopes_[3][kValues];
  float totals_[4], targets_[4];  // each slope's sum and its product with `wanted_`; then that one's
  float gain_, firmness_, inverse_[3][3], warp_[3];
};
