// A square of an image under an affine warp, and how alike another image is to it.
#pragma once

#include "fixed_point.hpp"
#include "images.hpp"

constexpr int kPatchSide = 12, kPatchValues = kPatchSide * kPatchStride;

// What the image shows at one place, against a patch. Every sum has Gaussian weights.
struct Comparison
{
  float correlation;
  Point gradient;  // of the squared error by the place, up to a factor of two
  float mean, gain;  // that standardise the `values`
  alignas(64) int16_t values[kPatchValues];
  Sums with_slopes;  // the values' total, their squares', and their products' with each slope
  RunSums with_patch;
};

// It counts as standardised, and its slopes as rid of what a change of light could explain.
// Cutting and comparing come in parts, for a batch to go through in step.
class Patch
{
public:
  // `warp` takes an offset in the patch to one in `source`.
  void sample(const Image & source, Point centre, const Matrix & warp);
  void sum_up();
  // False if it shows nothing.
  bool standardise();

  static void prefetch(const Image & image, Point place);  // what `read` will need
  void read(const Image & image, Point place, Comparison & seen) const;
  void compare(Comparison & seen) const;

  // One Gauss-Newton step on an affine warp, with the shift left free to follow. Returns the
  // matrix that takes an offset in the image to one in the patch.
  Matrix affine_step(const Comparison & seen) const;

  // An eigenvalue of the structure tensor: the least (-1), which is 0 for a line, or the greatest.
  float eigenvalue(int sign) const
  {
    return (xx + yy + sign * std::sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)) / 2;
  }

  float xx, xy, yy;  // the structure tensor

private:
  alignas(64) int16_t values_[kPatchValues], by_x_[kPatchValues], by_y_[kPatchValues];
  alignas(64) int16_t rimmed_[(kPatchSide + 3) * kPatchStride];  // with a rim for the slopes
  Sums moments_[3];
  float mean_, gain_;
  Point mean_slope_, like_values_;  // the slopes' parts that offset and gain account for
};
