// The lens models of ROS's CameraInfo. Rays are x/z and y/z.
#pragma once

#include "simd.hpp"

struct Lens
{
  double fx, skew, cx, fy, cy;
  double d[8];  // as in CameraInfo
};

struct Ray
{
  double x, y;
};

// An image, and how its rectified pixels lie in it.
struct RectifiedView
{
  const uint8_t * pixels;
  const double * lens, * to_rays;  // the second is null for an image that is rectified already
  int32_t width, height, is_fisheye;
};

// Both of these take their `values` as the 13 numbers of a Lens. NaN where it has no such ray.
KERNEL void pixels_to_rays(const double * values, int is_fisheye, const Ray * pixels, int count, Ray * rays);
KERNEL void rays_to_pixels(const double * values, int is_fisheye, const Ray * rays, int count, Ray * pixels);

// By a 3x3 matrix, row by row. NaN unless its third coordinate comes out above `least`.
inline Ray transformed(const double * m, Ray ray, double least)
{
  const double z = m[6] * ray.x + m[7] * ray.y + m[8], scale = z > least ? 1 / z : NAN;
  return {(m[0] * ray.x + m[1] * ray.y + m[2]) * scale, (m[3] * ray.x + m[4] * ray.y + m[5]) * scale};
}
