// Epipolar geometry: the errors under a fundamental matrix, and its least-squares fit.
#include <array>

#include "kernels.hpp"

namespace
{

template<int kSize>
using Vector = std::array<double, kSize>;

// The unit eigenvector of the least eigenvalue, by inverse iteration on a Cholesky factor. The lower
// triangle of a positive semi-definite matrix is given.
template<int kSize>
Vector<kSize> least_eigenvector(std::array<Vector<kSize>, kSize> m)
{
  double shift = 0;  // keeps it definite
  for (int i = 0; i < kSize; ++i) {
    shift += 1e-13 * m[i][i];
  }
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j <= i; ++j) {
      for (int k = 0; k < j; ++k) {
        m[i][j] -= m[i][k] * m[j][k];
      }
      m[i][j] = j < i ? m[i][j] * m[j][j] : 1 / std::sqrt(m[i][i] + shift);
    }
  }
  Vector<kSize> v;
  std::iota(v.begin(), v.end(), 1);
  for (int step = 0; step < 24; ++step) {
    for (int i = 0; i < kSize; ++i) {
      v[i] = (v[i] - std::inner_product(v.begin(), v.begin() + i, m[i].begin(), 0.)) * m[i][i];
    }
    for (int i = kSize - 1; i >= 0; --i) {
      v[i] *= m[i][i];
      for (int k = 0; k < i; ++k) {
        v[k] -= m[i][k] * v[i];
      }
    }
    const double scale = 1 / std::sqrt(std::inner_product(v.begin(), v.end(), v.begin(), 0.));
    for (double & value : v) {
      value *= scale;
    }
  }
  return v;
}

// Hartley's: about the centroid, at a mean distance of the root of two.
struct Normalisation
{
  Normalisation(const Point * points, int count, int stride)
  {
    const int used = (count + stride - 1) / stride;
    for (int i = 0; i < count; i += stride) {
      centre = centre + 1.f / used * points[i];
    }
    for (int i = 0; i < count; i += stride) {
      scale += length(points[i] - centre);
    }
    scale = std::sqrt(2.) * used / scale;
  }

  Vector<3> of(Point point) const {return {scale * (point.x - centre.x), scale * (point.y - centre.y), 1};}

  // From the three factors of a normalised point, `step` apart, to those of its pixel.
  void undo(double * factors, int step) const
  {
    factors[0] *= scale, factors[step] *= scale;
    factors[2 * step] -= factors[0] * centre.x + factors[step] * centre.y;
  }

  Point centre{};
  double scale = 0;
};

}  // namespace

// Sampson's distance of each match under the fundamental matrix `f`.
KERNEL void epipolar_errors(
  const double * f, const Point * first, const Point * second, int count, float * errors)
{
  for (int i = 0; i < count; ++i) {
    const double x = first[i].x, y = first[i].y, u = second[i].x, v = second[i].y;
    const double a = f[0] * x + f[1] * y + f[2], b = f[3] * x + f[4] * y + f[5];
    const double back_a = f[0] * u + f[3] * v + f[6], back_b = f[1] * u + f[4] * v + f[7];
    errors[i] = std::abs(a * u + b * v + f[6] * x + f[7] * y + f[8]) /
      std::sqrt(a * a + b * b + back_a * back_a + back_b * back_b + 1e-300);
  }
}
ENTRY(epipolar_errors);

// The same, under the matrix that the normalised eight-point algorithm fits to every `stride`th
// match. All are NaN if those coincide, or are not finite. Returns the number of `inliers`, whose
// errors are below the `limit`.
KERNEL int fitted_epipolar_errors(
  const Point * first, const Point * second, int count, int stride, float limit, float * errors, uint8_t * inliers)
{
  const Normalisation before(first, count, stride), after(second, count, stride);
  std::array<Vector<9>, 9> products{};
  for (int i = 0; i < count; i += stride) {
    const auto [x, y, one] = before.of(first[i]);
    const auto [u, v, unit] = after.of(second[i]);
    const double row[] = {u * x, u * y, u, v * x, v * y, v, x, y, 1};
#pragma GCC unroll 9
    for (int j = 0; j < 9; ++j) {
      for (int k = 0; k <= j; ++k) {
        products[j][k] += row[j] * row[k];
      }
    }
  }
  Vector<9> f = least_eigenvector<9>(products);
  std::array<Vector<3>, 3> squared{};
  for (int i = 0; i < 27; ++i) {
    squared[i / 3 % 3][i % 3] += f[i / 9 * 3 + i / 3 % 3] * f[i / 9 * 3 + i % 3];
  }
  const Vector<3> epipole = least_eigenvector<3>(squared);
  for (double * row = f.data(); row < f.data() + 9; row += 3) {
    const double along = std::inner_product(row, row + 3, epipole.begin(), 0.);
    for (int k = 0; k < 3; ++k) {
      row[k] -= along * epipole[k];  // which leaves a rank of two
    }
    before.undo(row, 1);
  }
  for (int column = 0; column < 3; ++column) {
    after.undo(&f[column], 3);
  }
  epipolar_errors(f.data(), first, second, count, errors);
  std::transform(errors, errors + count, inliers, [&](float error) {return error < limit;});
  return std::accumulate(inliers, inliers + count, 0);
}
ENTRY(fitted_epipolar_errors);
