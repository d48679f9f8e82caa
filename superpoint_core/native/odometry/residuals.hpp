// The residuals of a block of matches, one to a lane, and their Jacobians.
//
// A match's residual is what was measured, less the landmark's projection and the shear of a
// rolling shutter. Its covariance is the landmark's, projected, plus the measurement's.
#pragma once

#include "records.hpp"

constexpr int kLanes = kLanesOf<Doubles>;
constexpr int kUnknowns = 10, kOffset = 6, kReadout = 7;
constexpr double kUnmeasured = 1e6;  // the variance of an inverse depth that is unknown
constexpr double kNewTrackSigma = 1;  // px; a point that is detected anew is not quite the same

inline bool is_tracked(const Landmark & landmark, const Observation & seen)
{
  return seen.track_id >= 0 && landmark.track_id == seen.track_id;
}

template<int Rows, int Columns>
inline Matrix<Rows, Columns> lane_of(const Matrices<Rows, Columns> & matrices, int lane)
{
  Matrix<Rows, Columns> one;
  for (int i = 0; i < Rows * Columns; ++i) {
    one[i] = matrices[i][lane];
  }
  return one;
}

// The covariance of an `Observation`'s point, or of a block's.
template<class Seen>
inline auto noise_of(const Seen & seen, const FrameState & state)
{
  using Value = decltype(seen.row);
  Matrix<3, 3, Value> noise;
  noise.set_block(0, 0, seen.ray_noise * (square(state.pixel_noise) - Value{}));
  noise(2, 2) =
    seen.point[2] > 0 ? square(seen.depth_noise * state.disparity_noise) : kUnmeasured - Value{};
  return noise;
}

struct Block
{
  // Of the first of `count` matches. Spare lanes repeat the last, with no weight.
  void gather(
    const Landmark * landmarks, const Observation * observations, const Match * matches, int count)
  {
    used = std::min(count, kLanes);
    for (int lane = 0; lane < kLanes; ++lane) {
      const Match & match = matches[std::min(lane, used - 1)];
      const Landmark & landmark = landmarks[match.landmark];
      const Observation & own = observations[match.observation];
      const auto copy = [lane](const auto & from, auto & to) {
          for (size_t i = 0; i < std::size(to.values); ++i) {
            to[i][lane] = from[i];
          }
        };
      copy(landmark.world_from_anchor, world_from_anchor), copy(landmark.point, point);
      copy(landmark.by_offset, by_offset), copy(landmark.covariance, covariance);
      copy(own.point, seen.point), copy(own.ray_noise, seen.ray_noise);
      seen.depth_noise[lane] = own.depth_noise, seen.row[lane] = own.row;
      weight[lane] = lane < used ? match.weight : 0;
      for (int axis = 0; axis < 2 && !is_tracked(landmark, own); ++axis) {
        covariance(axis, axis)[lane] += square(kNewTrackSigma) * own.ray_noise(axis, axis);
      }
    }
  }

  Matrices<3, 4> world_from_anchor;
  Matrices<3> point, by_offset;
  Matrices<3, 3> covariance;
  struct
  {
    Matrices<3> point;
    Matrices<2, 2> ray_noise;
    Doubles depth_noise, row;
  } seen;
  Doubles weight;
  int used;
};

struct Linearised
{
  // At the landmark plus its `correction`: at the noisy landmark, motion comes out too short.
  void at(const Block & block, const FrameState & state, const Matrices<3> & correction)
  {
    Matrices<3, 4> from_anchor = state.camera_from_world.block<3, 3>(0) * block.world_from_anchor;
    for (int row = 0; row < 3; ++row) {
      from_anchor(row, 3) += state.camera_from_world(row, 3);
    }
    const Doubles offset = all(state.depth_offset);
    const Matrices<3> stored = block.point + block.by_offset * offset + correction;
    const Matrices<3> point = from_anchor * Matrices<4>{{stored[0], stored[1], all(1), stored[2]}};
    const Doubles inverse_z = 1 / max(all(kLeastDepth), point[2]);
    const Matrices<3> predicted = Matrices<3>{{point[0], point[1], stored[2]}} * inverse_z;
    Matrices<3, 3> by_landmark;
#pragma GCC unroll 9
    for (int i = 0; i < 9; ++i) {
      const int row = i / 3, column = i % 3 < 2 ? i % 3 : 3;
      const Doubles direct = row < 2 ? from_anchor(row, column) : all(column == 3);
      by_landmark[i] = (direct - predicted[row] * from_anchor(2, column)) * inverse_z;
    }
    inverse_depth = predicted[2];
    const Matrices<3, 3> shear = by_readout(block.seen);
    residual = block.seen.point - predicted - shear * state.readout_rotation + by_landmark * correction;
    residual[2] += offset;
    by_state.set_block(0, 0, by_motion(predicted));
    by_state.set_block(0, kOffset, by_landmark * block.by_offset);
    by_state(2, kOffset) -= 1;
    by_state.set_block(0, kReadout, shear);
    spread = block.covariance * by_landmark.transposed();
    covariance = by_landmark * spread;
  }

  void add_noise(const Matrices<3, 3> & noise)
  {
    covariance += noise;
    information = inverse(covariance);
  }

  // Fills in the matches' residuals, given what is `left` of them.
  void report(const Matrices<3> & left, Match * matches, int count) const
  {
    const Doubles chi2 = dot(left, information * left);
    Matrices<3> whitened;
    for (int axis = 0; axis < 3; ++axis) {
      whitened[axis] = left[axis] / sqrt(covariance(axis, axis));
    }
    for (int lane = 0; lane < count; ++lane) {
      matches[lane].residual = lane_of(whitened, lane), matches[lane].chi2 = chi2[lane];
    }
  }

  Matrices<3> residual;
  Matrices<3, kUnknowns> by_state;
  Matrices<3, 3> spread;  // the covariance of landmark and prediction
  Matrices<3, 3> covariance, information;  // of the residual
  Doubles inverse_depth;
};
