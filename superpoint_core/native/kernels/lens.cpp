#include "lens.hpp"

namespace
{

constexpr int kNewtonSteps = 30, kBatch = 16;
constexpr double kWidestAngle = 89 * 3.14159265358979323846 / 180;

struct Distorted
{
  double x, y, xx, xy, yy;  // with the Jacobian, which is symmetric
};

inline Distorted polynomial(const Lens & lens, double x, double y)
{
  const auto [k1, k2, p1, p2, k3, k4, k5, k6] = lens.d;
  const double xx = x * x, xy = x * y, yy = y * y, r2 = xx + yy;
  const double by_below = 1 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)));
  const double gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) * by_below;
  const double slope =
    2 * by_below * (k1 + r2 * (2 * k2 + r2 * 3 * k3) - gain * (k4 + r2 * (2 * k5 + r2 * 3 * k6)));
  return {x * gain + 2 * p1 * xy + p2 * (r2 + 2 * xx), y * gain + p1 * (r2 + 2 * yy) + 2 * p2 * xy,
    gain + slope * xx + 2 * p1 * y + 6 * p2 * x, slope * xy + 2 * p1 * x + 2 * p2 * y,
    gain + slope * yy + 6 * p1 * y + 2 * p2 * x};
}

// Newton's method: OpenCV's five fixed-point steps leave pixels of error in wide corners. A batch
// goes in step, so that its points share vectors.
void invert_polynomial(const Lens lens, Ray * rays, int count)
{
  double wanted_x[kBatch] = {}, wanted_y[kBatch] = {}, x[kBatch] = {}, y[kBatch] = {};
  double error[kBatch], fold[kBatch];
  for (int i = 0; i < count; ++i) {
    x[i] = wanted_x[i] = rays[i].x, y[i] = wanted_y[i] = rays[i].y;
  }
  const auto is_open = [](double each) {return each >= 1e-7;};
  const auto bounded = [](double step) {return step < -0.5 ? -0.5 : step > 0.5 ? 0.5 : step;};
  for (int step = 0; step < kNewtonSteps && (!step || std::any_of(error, error + count, is_open)); ++step) {
    for (int i = 0; i < kBatch; ++i) {
      const Distorted at = polynomial(lens, x[i], y[i]);
      const double du = wanted_x[i] - at.x, dv = wanted_y[i] - at.y;
      const double determinant = at.xx * at.yy - at.xy * at.xy, by_determinant = 1 / determinant;
      error[i] = std::abs(du) + std::abs(dv), fold[i] = determinant < at.xx ? determinant : at.xx;
      x[i] += bounded((at.yy * du - at.xy * dv) * by_determinant);
      y[i] += bounded((at.xx * dv - at.xy * du) * by_determinant);
    }
  }
  for (int i = 0; i < count; ++i) {
    rays[i] = error[i] < 1e-7 && fold[i] > 0 ? Ray{x[i], y[i]} : Ray{NAN, NAN};
  }
}

double equidistant(const Lens & lens, double angle)
{
  const double t = angle * angle, * k = lens.d;
  return angle * (1 + t * (k[0] + t * (k[1] + t * (k[2] + t * k[3]))));
}

Ray invert_equidistant(const Lens & lens, Ray ray)
{
  const double wanted = std::max(std::sqrt(ray.x * ray.x + ray.y * ray.y), 1e-12), * k = lens.d;
  double angle = std::min(wanted, kWidestAngle);
  for (int step = 0; step < kNewtonSteps; ++step) {
    const double error = wanted - equidistant(lens, angle), t = angle * angle;
    if (std::abs(error) < 1e-8) {
      const double gain = angle > 0 && angle < kWidestAngle ? std::tan(angle) / wanted : NAN;
      return {ray.x * gain, ray.y * gain};
    }
    angle += error / (1 + t * (3 * k[0] + t * (5 * k[1] + t * (7 * k[2] + t * 9 * k[3]))));
  }
  return {NAN, NAN};
}

}  // namespace

KERNEL void pixels_to_rays(const double * values, int is_fisheye, const Ray * pixels, int count, Ray * rays)
{
  const Lens lens = load<Lens>(values);
  for (int i = 0; i < count; ++i) {
    const double y = (pixels[i].y - lens.cy) / lens.fy;
    rays[i] = {(pixels[i].x - lens.cx - y * lens.skew) / lens.fx, y};
  }
  for (int i = 0; is_fisheye && i < count; ++i) {
    rays[i] = invert_equidistant(lens, rays[i]);
  }
  for (int i = 0; !is_fisheye && i < count; i += kBatch) {
    invert_polynomial(lens, rays + i, std::min(kBatch, count - i));
  }
}
ENTRY(pixels_to_rays);

KERNEL void rays_to_pixels(const double * values, int is_fisheye, const Ray * rays, int count, Ray * pixels)
{
  const Lens lens = load<Lens>(values);
  for (int i = 0; i < count; ++i) {
    auto [x, y] = rays[i];
    if (is_fisheye) {
      const double radius = std::max(std::sqrt(x * x + y * y), 1e-12);
      const double gain = equidistant(lens, std::atan(radius)) / radius;
      x *= gain, y *= gain;
    } else {
      const Distorted at = polynomial(lens, x, y);
      x = at.x, y = at.y;
    }
    pixels[i] = {x * lens.fx + y * lens.skew + lens.cx, y * lens.fy + lens.cy};
  }
}
ENTRY(rays_to_pixels);
