// Robust Gauss-Newton on a frame's state, and the Kalman update of each landmark.
//
// A match's residual is what was measured, less the landmark's projection and the shear of a
// rolling shutter. Its covariance is the landmark's, projected, plus the measurement's.
#include <tuple>

#include "records.hpp"

namespace
{

constexpr int kUnknowns = 10, kOffset = 6, kReadout = 7;
constexpr double kUnmeasured = 1e6;  // the variance of an inverse depth that is unknown
constexpr double kNewTrackSigma = 1;  // px; a point that is detected anew is not quite the same
constexpr double kHalfWeightChi2 = 2, kOutlierChi2 = 16, kNoWeightChi2 = 100;
// Each noise is a multiple of this quantile of the residuals, which moving things and wrong matches
// do not reach. Depth's is large because its errors repeat from frame to frame.
constexpr double kQuantile = 0.4, kPixelGain = 1.3, kDisparityGain = 5;
constexpr double kLeastPixelNoise = 0.1, kLeastDisparityNoise = 0.02;
constexpr double kUntrackedWeight = 0.1;
constexpr double kMostLeverage = 2, kNearShare = 0.95;
constexpr int kMostSamples = 160, kFewestSamples = 10;

struct Linearised
{
  Vector3 residual;
  Matrix<3, kUnknowns> by_state;
  Matrix3 by_landmark;
  Matrix3 spread;  // the covariance of landmark and prediction
  Matrix3 information;
  Vector3 variances;
  double inverse_depth;
};

bool is_tracked(const Landmark & landmark, const Observation & seen)
{
  return seen.track_id >= 0 && landmark.track_id == seen.track_id;
}

Matrix3 covariance_of(const Landmark & landmark, const Observation & seen)
{
  Matrix3 covariance = landmark.covariance;
  for (int axis = 0; axis < 2 && !is_tracked(landmark, seen); ++axis) {
    covariance(axis, axis) += square(kNewTrackSigma) * seen.ray_noise(axis, axis);
  }
  return covariance;
}

// At the landmark plus its `correction`: at the noisy landmark, motion comes out too short.
void linearise(
  const Landmark & landmark, const Observation & seen, const FrameState & state,
  const Vector3 & correction, Linearised & out)
{
  const Matrix<3, 4> from_anchor =
    state.camera_from_world.block<3, 4>(0) * landmark.world_from_anchor;
  const Vector3 stored = landmark.point + landmark.by_offset * state.depth_offset + correction;
  const Vector3 point = from_anchor * lifted(stored);
  const double inverse_z = 1 / std::max(point[2], kLeastDepth);
  const Vector3 predicted = Vector3{{point[0], point[1], stored[2]}} * inverse_z;
  for (int i = 0; i < 9; ++i) {
    const int row = i / 3, column = i % 3 < 2 ? i % 3 : 3;
    const double direct = row < 2 ? from_anchor(row, column) : column == 3;
    out.by_landmark[i] = (direct - predicted[row] * from_anchor(2, column)) * inverse_z;
  }
  out.inverse_depth = predicted[2];
  const Vector3 depth_axis{{0, 0, 1}};
  const Matrix3 shear = by_readout(seen);
  out.residual = seen.point + depth_axis * state.depth_offset - predicted -
    shear * state.readout_rotation + out.by_landmark * correction;
  out.by_state.set_block(0, 0, by_motion(predicted));
  out.by_state.set_block(0, kOffset, out.by_landmark * landmark.by_offset - depth_axis);
  out.by_state.set_block(0, kReadout, shear);
  out.spread = covariance_of(landmark, seen) * out.by_landmark.transposed();
}

Matrix3 noise_of(const Observation & seen, const FrameState & state)
{
  Matrix3 noise;
  noise.set_block(0, 0, seen.ray_noise * square(state.pixel_noise));
  noise(2, 2) = seen.has_depth() ? square(seen.depth_noise * state.disparity_noise) : kUnmeasured;
  return noise;
}

void weigh(const Observation & seen, const FrameState & state, Linearised & out)
{
  const Matrix3 covariance = out.by_landmark * out.spread + noise_of(seen, state);
  out.information = inverse(covariance);
  out.variances = {{covariance(0, 0), covariance(1, 1), covariance(2, 2)}};
}

void estimate_noise(
  const Landmark * landmarks, const Observation * observations, const Match * matches,
  const std::vector<Linearised> & rows, FrameState & state)
{
  Weighted pixels, of_tracks, disparities;
  for (size_t i = 0; i < rows.size(); i += rows.size() / kMostSamples + 1) {
    const Observation & seen = observations[matches[i].observation];
    const Vector3 & r = rows[i].residual;
    const double chi2 = square(r[0]) / seen.ray_noise(0, 0) + square(r[1]) / seen.ray_noise(1, 1);
    if (const double weight = matches[i].weight; weight > 0 && std::isfinite(chi2 + r[2])) {
      const bool is_usual = is_tracked(landmarks[matches[i].landmark], seen);
      pixels.emplace_back(chi2, weight);
      of_tracks.emplace_back(chi2, is_usual ? weight : kUntrackedWeight * weight);
      if (seen.has_depth()) {
        disparities.emplace_back(std::abs(r[2]) / seen.depth_noise, weight);
      }
    }
  }
  if (pixels.size() >= kFewestSamples) {
    // Tracks are more exact than other matches, unless they are those of something that moves.
    const double chi2 = std::min(quantile(pixels, kQuantile), quantile(of_tracks, kQuantile));
    state.pixel_noise = std::max(kLeastPixelNoise, kPixelGain * std::sqrt(chi2));
  }
  if (disparities.size() >= kFewestSamples) {
    state.disparity_noise =
      std::max(kLeastDisparityNoise, kDisparityGain * quantile(disparities, kQuantile));
  }
}

// A few points far nearer than the rest would settle the translation alone, and those are the ones
// that a wrong stereo match makes. So none counts as nearer than this inverse depth.
double leverage_limit(const std::vector<Linearised> & rows)
{
  Weighted inverse_depths;
  for (size_t i = 0; i < rows.size(); i += rows.size() / kMostSamples + 1) {
    inverse_depths.emplace_back(std::max(0., rows[i].inverse_depth), 1);
  }
  return kMostLeverage * quantile(inverse_depths, kNearShare) + 1e-6;
}

// Solves the normal equations, with Cauchy's weights, and gives the state its covariance.
Matrix<kUnknowns> best_change(
  const Match * matches, const std::vector<Linearised> & rows, const FrameState & prior,
  FrameState & state)
{
  auto hessian = solve(prior.covariance, decltype(prior.covariance)::identity());
  Matrix<kUnknowns> gradient;
  gradient.set_block(0, 0, vector_of(prior.camera_from_world * inverse_of(state.camera_from_world)));
  gradient[kOffset] = prior.depth_offset - state.depth_offset;
  gradient.set_block(kReadout, 0, prior.readout_rotation - state.readout_rotation);
  gradient = hessian * gradient;
  const double limit = leverage_limit(rows);
  for (size_t i = 0; i < rows.size(); ++i) {
    const auto & [residual, jacobian] = std::tie(rows[i].residual, rows[i].by_state);
    const double chi2 = dot(residual, rows[i].information * residual);
    if (matches[i].weight > 0 && chi2 < kNoWeightChi2) {
      const double weight = matches[i].weight / (1 + chi2 / kHalfWeightChi2) *
        square(limit / std::max(limit, rows[i].inverse_depth));
      const auto weighted = rows[i].information * weight * jacobian;
      for (int row = 0; row < kUnknowns; ++row) {
        const double a = weighted(0, row), b = weighted(1, row), c = weighted(2, row);
        for (int column = row & ~1; column < kUnknowns; ++column) {  // in whole pairs, to vectorise
          hessian(row, column) +=
            a * jacobian(0, column) + b * jacobian(1, column) + c * jacobian(2, column);
        }
        gradient[row] += a * residual[0] + b * residual[1] + c * residual[2];
      }
    }
  }
  state.covariance = solve(mirrored(hessian), decltype(hessian)::identity());
  return state.covariance * gradient;
}

}  // namespace

// Improves the state by so many `steps`, perhaps none, and fills in the matches' residuals. `prior`
// is where the state is expected, and how surely.
WIDE_KERNEL void refine_state(
  const Landmark * landmarks, const Observation * observations, Match * matches, int count,
  const FrameState * prior, int steps, FrameState * state)
{
  thread_local std::vector<Linearised> rows;  // large enough for fresh memory to cost time
  rows.resize(count);
  std::vector<Vector3> corrections(count);
  for (int step = 0; step < std::max(steps, 1); ++step) {
    for (int i = 0; i < count; ++i) {
      const Match & match = matches[i];
      linearise(
        landmarks[match.landmark], observations[match.observation], *state, corrections[i], rows[i]);
    }
    estimate_noise(landmarks, observations, matches, rows, *state);
    for (int i = 0; i < count; ++i) {
      weigh(observations[matches[i].observation], *state, rows[i]);
    }
    const auto change = steps ? best_change(matches, rows, *prior, *state) : Matrix<kUnknowns>{};
    state->camera_from_world = pose_from_vector(change.block<6>(0)) * state->camera_from_world;
    state->depth_offset += change[kOffset], state->readout_rotation += change.block<3>(kReadout);
    for (int i = 0; i < count; ++i) {
      const Vector3 residual = rows[i].residual - rows[i].by_state * change;
      const Vector3 pull = rows[i].information * residual;
      matches[i].chi2 = dot(residual, pull);
      corrections[i] = matches[i].chi2 < kOutlierChi2 ? rows[i].spread * pull : Vector3{};
      for (int axis = 0; axis < 3; ++axis) {
        matches[i].residual[axis] = residual[axis] / std::sqrt(rows[i].variances[axis]);
      }
    }
  }
}

// Fills in the matches' residuals at a state that is only expected, and so has a covariance too.
WIDE_KERNEL void score_matches(
  const Landmark * landmarks, const Observation * observations, Match * matches, int count,
  const FrameState * expected)
{
  Linearised row;
  for (int i = 0; i < count; ++i) {
    const Observation & seen = observations[matches[i].observation];
    linearise(landmarks[matches[i].landmark], seen, *expected, {}, row);
    const Matrix3 covariance = row.by_landmark * row.spread + noise_of(seen, *expected) +
      row.by_state * expected->covariance * row.by_state.transposed();
    matches[i].chi2 = dot(row.residual, inverse(covariance) * row.residual);
    for (int axis = 0; axis < 3; ++axis) {
      matches[i].residual[axis] = row.residual[axis] / std::sqrt(covariance(axis, axis));
    }
  }
}

WIDE_KERNEL void update_landmarks(
  Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const FrameState * state)
{
  Linearised row;
  for (int i = 0; i < count; ++i) {
    Landmark & landmark = landmarks[matches[i].landmark];
    const Observation & seen = observations[matches[i].observation];
    linearise(landmark, seen, *state, {}, row);
    weigh(seen, *state, row);
    const Matrix3 gain = row.spread * row.information;
    // Without `by_offset`, landmarks would absorb a wrong offset and then confirm it.
    const Vector3 by_offset = row.by_state.block<3>(0, kOffset);
    landmark.point += gain * (row.residual + by_offset * state->depth_offset);
    landmark.by_offset = landmark.by_offset - gain * by_offset;
    landmark.covariance = mirrored(covariance_of(landmark, seen) - gain * row.spread.transposed());
  }
}

// Makes each match's landmark anew, from its observation alone.
KERNEL void start_landmarks(
  Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const FrameState * state)
{
  const Pose world_from_camera = inverse_of(state->camera_from_world);
  for (int i = 0; i < count; ++i) {
    const Observation & seen = observations[matches[i].observation];
    landmarks[matches[i].landmark] = {
      world_from_camera, seen.point - by_readout(seen) * state->readout_rotation, {{0, 0, 1}},
      noise_of(seen, *state), 0, 0, seen.track_id, 0, 1};
  }
}
