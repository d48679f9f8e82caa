// The records that the odometry's kernels share with slam/kernels.py, and how a camera sees them.
//
// A point is (x / z, y / z, 1 / z) in some camera: a ray and an inverse depth. So nothing stored
// depends on a focal length or a baseline.
#pragma once

#include <cstdint>
#include <vector>

#include "../calls/entry.hpp"
#include "matrix.hpp"

// With all that it calls inlined, so that matrices stay in registers.
#define FLAT_KERNEL KERNEL __attribute__((flatten))

struct Landmark
{
  Pose world_from_anchor;  // the camera that first saw it
  Vector3 point;  // in that camera, as it would be with no depth offset
  Vector3 by_offset;  // how it follows that offset
  Matrix3 covariance;
  double trust;  // seconds for which it has stood still; negative after it has moved
  double moving_for;  // seconds
  int64_t track_id, last_seen, sightings;
};

struct Observation
{
  Vector3 point;  // its inverse depth is 0 if unknown
  Matrix<2, 2> ray_noise;  // the covariance that one pixel of noise in the raw image gives
  double depth_noise;  // the same, as a standard deviation, for one pixel of disparity
  double column, row;  // in the raw image, from 0 to 1
  int64_t track_id;

  bool has_depth() const {return point[2] > 0;}
};

struct Match
{
  int64_t landmark, observation;
  double weight;
  Vector3 residual;  // in standard deviations
  double chi2;
};

// All that is estimated for one frame.
struct FrameState
{
  Pose camera_from_world;
  double depth_offset;  // what must be added to every measured inverse depth
  Vector3 readout_rotation;  // of a rolling shutter, from its first row to its last
  double pixel_noise, disparity_noise;  // standard deviations, in pixels
  Matrix<10, 10> covariance;  // of translation, rotation, depth offset and readout rotation
};

using Homogeneous = Matrix<4>;

// Takes (x / z, y / z, 1 / z) to a homogeneous point.
inline Homogeneous lifted(const Vector3 & point) {return {{point[0], point[1], 1, point[2]}};}

inline Homogeneous in_world(const Landmark & landmark, double depth_offset)
{
  return landmark.world_from_anchor * lifted(landmark.point + landmark.by_offset * depth_offset);
}

constexpr double kLeastDepth = 1e-3;  // of a lifted point: keeps those behind the camera finite

inline Vector3 projected(const Homogeneous & point)
{
  return Vector3{{point[0], point[1], point[3]}} * (1 / std::max(point[2], kLeastDepth));
}

// The Jacobian of a projected point by a small translation and rotation of the scene.
template<class Value>
inline Matrix<3, 6, Value> by_motion(const Matrix<3, 1, Value> & point)
{
  const Value x = point[0], y = point[1], d = point[2], zero{};
  return {{
    d, zero, -x * d, -x * y, 1 + x * x, -y,
    zero, d, -y * d, -1 - y * y, x * y, x,
    zero, zero, -d * d, -y * d, x * d, zero}};
}

// The Jacobian of an observation by the rotation during a rolling shutter's readout.
template<class Seen>
inline auto by_readout(const Seen & seen)
{
  return by_motion(seen.point).template block<3, 3>(0, 3) * (seen.row - 0.5);
}

// Which of so many equal cells a place from 0 to 1 is in.
inline int cell_of(double share, int cells)
{
  return share > 0 ? std::min(share * cells, cells - 1.) : 0;
}

using Weighted = std::vector<std::pair<double, double>>;  // each is a value and its weight

// The value that `share` of the values, by their weights, lie below.
inline double quantile(Weighted values, double share)
{
  double below = 0;
  for (const auto & each : values) {
    below += share * each.second;
  }
  // Quickselect, in loops without branches, which random values would mispredict.
  for (auto first = values.begin(), last = values.end(); first != last; ) {
    const double pivot = first[(last - first) / 2].first;
    double weight = 0;
    auto split = first;
    for (auto at = first; at != last; ++at) {
      const auto each = *at;
      const int is_less = each.first < pivot;
      *at = *split, *split = each;
      split += is_less, weight += is_less * each.second;
    }
    if (weight > below) {
      last = split;
      continue;
    }
    first = split;
    for (auto at = first; at != last; ++at) {
      const auto each = *split = *at;
      const int is_greater = each.first > pivot;
      split += is_greater, weight += !is_greater * each.second;
    }
    last = split, below -= weight;
    if (below < 0 || first == last) {
      return pivot;
    }
  }
  return 0;
}
