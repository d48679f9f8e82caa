// Aligns the two patches of each stereo match along their rectified row, to below a pixel.
#include "sampling.hpp"

namespace
{

constexpr int kRadius = 4, kSide = 2 * kRadius + 1, kSamples = kSide * kSide;
constexpr int kVectors = (kSamples + kLanes - 1) / kLanes, kSteps = 3;
constexpr float kSettled = 0.03f;  // px
constexpr float kDamping[3] = {1e-3f, 0.05f, 0.05f};

// Over one patch the rectification is affine, so the image itself is never resampled.
struct Placement
{
  Point origin, across, down;
};

struct Refinement
{
  float shift, correlation, last_step;
};

using Patch = Floats[kVectors];

// A shift and two slants. Without those, a floor's disparity is that of its strongest edge.
const struct Basis
{
  Basis()
  {
    for (int at = 0; at < kSamples; ++at) {
      terms[0][at / kLanes][at % kLanes] = 1;
      terms[1][at / kLanes][at % kLanes] = static_cast<float>(at % kSide - kRadius) / kRadius;
      terms[2][at / kLanes][at % kLanes] = static_cast<float>(at / kSide - kRadius) / kRadius;
    }
  }

  Patch terms[3] = {};
} kBasis;

float dot(const Patch & a, const Patch & b)
{
  Floats total{};
  for (int v = 0; v < kVectors; ++v) {
    total += a[v] * b[v];
  }
  return sum(total);
}

// With a mean of zero.
void read(const Image & image, const Placement & place, const float (& warp)[3], Patch & patch)
{
  const Patch & used = kBasis.terms[0];
  const Point across = (1 + warp[1] / kRadius) * place.across;
  const Point down = place.down + warp[2] / kRadius * place.across;
  const Point corner = place.origin + warp[0] * place.across - kRadius * (across + down);
  int16_t samples[kVectors * kLanes + kSampledStride] = {};
  sample_grid(image, corner, {across.x, down.x, across.y, down.y}, kSide, kSide, samples);
  for (int v = 0; v < kVectors; ++v) {
    patch[v] = load_floats(samples + v * kLanes) * (1.f / (1 << kGreyBits));
  }
  const float mean = dot(patch, used) / kSamples;
  for (int v = 0; v < kVectors; ++v) {
    patch[v] = (patch[v] - mean) * used[v];
  }
}

Refinement refine(const Image & left, Placement here, const Image & right, Placement there)
{
  Patch wanted, ahead, behind, seen, slopes[3];
  read(left, here, {0, 0, 0}, wanted);
  read(left, here, {0.5f, 0, 0}, ahead);
  read(left, here, {-0.5f, 0, 0}, behind);
  const float gain = 1 / std::sqrt(dot(wanted, wanted) + 1e-12f);
  for (int v = 0; v < kVectors; ++v) {
    wanted[v] *= gain;
    for (int i = 0; i < 3; ++i) {
      slopes[i][v] = (ahead[v] - behind[v]) * gain * kBasis.terms[i][v];
    }
  }
  float hessian[3][3], cofactors[3][3], damping[3], targets[3], warp[3] = {};
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j <= i; ++j) {
      hessian[i][j] = hessian[j][i] = dot(slopes[i], slopes[j]);
    }
    damping[i] = kDamping[i] * (dot(slopes[0], slopes[0]) + 1e-6f);
    hessian[i][i] += damping[i];
    targets[i] = dot(slopes[i], wanted);
  }
  float determinant = 0;
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j < 3; ++j) {
      const float * a = hessian[(i + 1) % 3], * b = hessian[(i + 2) % 3];
      cofactors[i][j] = a[(j + 1) % 3] * b[(j + 2) % 3] - a[(j + 2) % 3] * b[(j + 1) % 3];
    }
    determinant += hessian[i][0] * cofactors[i][0];
  }
  Refinement result{};
  for (int step = 0; step < kSteps; ++step) {
    read(right, there, warp, seen);
    const float by_length = 1 / std::sqrt(dot(seen, seen) + 1e-12f);
    float pull[3];
    for (int i = 0; i < 3; ++i) {
      pull[i] = targets[i] - dot(slopes[i], seen) * by_length - damping[i] * warp[i];
    }
    for (int i = 2; i >= 0; --i) {
      const float * row = cofactors[i];
      const float move = (row[0] * pull[0] + row[1] * pull[1] + row[2] * pull[2]) / determinant;
      warp[i] += result.last_step = clamped(move, -1, 1);
    }
    result.shift = warp[0];
    result.correlation = dot(seen, wanted) * by_length;
    if (std::abs(result.last_step) < kSettled && step) {
      break;
    }
  }
  return result;
}

}  // namespace

// Both images are at least 2x2.
KERNEL void refine_disparities(
  const uint8_t * left, int left_width, int left_height, const Placement * in_left,
  const uint8_t * right, int right_width, int right_height, const Placement * in_right, int count,
  Refinement * results)
{
  for (int i = 0; i < count; ++i) {
    results[i] = refine(
      {left, left_width, left_height}, in_left[i], {right, right_width, right_height}, in_right[i]);
  }
}
