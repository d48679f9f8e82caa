// Robust Gauss-Newton on a frame's state, and the Kalman update of each landmark.
#include "residuals.hpp"

namespace
{

constexpr double kHalfWeightChi2 = 2, kOutlierChi2 = 16, kNoWeightChi2 = 100;
// Each noise is a multiple of this quantile of the residuals, which moving things and wrong matches
// do not reach. Depth's is large because its errors repeat from frame to frame.
constexpr double kQuantile = 0.4, kPixelGain = 1.3, kDisparityGain = 5;
constexpr double kLeastPixelNoise = 0.1, kLeastDisparityNoise = 0.02;
constexpr double kUntrackedWeight = 0.1;
constexpr double kMostLeverage = 2, kNearShare = 0.95;
constexpr int kMostSamples = 160, kFewestSamples = 10;

void estimate_noise(
  const Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const Linearised * rows, FrameState & state)
{
  Weighted pixels, of_tracks, disparities;
  for (int i = 0; i < count; i += count / kMostSamples + 1) {
    const Observation & seen = observations[matches[i].observation];
    const Vector3 r = lane_of(rows[i / kLanes].residual, i % kLanes);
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
double leverage_limit(const Linearised * rows, int count)
{
  Weighted inverse_depths;
  for (int i = 0; i < count; i += count / kMostSamples + 1) {
    inverse_depths.emplace_back(std::max(0., rows[i / kLanes].inverse_depth[i % kLanes]), 1);
  }
  return kMostLeverage * quantile(inverse_depths, kNearShare) + 1e-6;
}

// Solves the normal equations, with Cauchy's weights, and gives the state its covariance.
Matrix<kUnknowns> best_change(
  const Block * blocks, const Linearised * rows, int count, const FrameState & prior,
  FrameState & state)
{
  auto hessian = solve(prior.covariance, decltype(prior.covariance)::identity());
  Matrix<kUnknowns> gradient;
  gradient.set_block(0, 0, vector_of(prior.camera_from_world * inverse_of(state.camera_from_world)));
  gradient[kOffset] = prior.depth_offset - state.depth_offset;
  gradient.set_block(kReadout, 0, prior.readout_rotation - state.readout_rotation);
  gradient = hessian * gradient;
  const Doubles limit = all(leverage_limit(rows, count));
  Matrices<kUnknowns, kUnknowns + 1> sums;  // the last column is the gradient's
  for (int i = 0; i * kLanes < count; ++i) {
    const Linearised & own = rows[i];
    const Doubles chi2 = dot(own.residual, own.information * own.residual);
    const Doubles weight = blocks[i].weight / (1 + chi2 / kHalfWeightChi2) *
      square(limit / max(limit, own.inverse_depth));
    // What has no weight may be NaN.
    const auto counted = (blocks[i].weight > 0) & (chi2 < kNoWeightChi2);
    const auto masked = [&](auto matrices) {
        for (Doubles & value : matrices.values) {
          value = counted ? value : Doubles{};
        }
        return matrices;
      };
    const auto jacobian = masked(own.by_state);
    const auto residual = masked(own.residual);
    const auto information = masked(own.information * weight);
#pragma GCC unroll 10
    for (int row = 0; row < kUnknowns; ++row) {
      const Matrices<3> weighted = information * jacobian.block<3>(0, row);
      for (int column = row; column < kUnknowns; ++column) {
        sums(row, column) += dot(weighted, jacobian.block<3>(0, column));
      }
      sums(row, kUnknowns) += dot(weighted, residual);
    }
  }
  for (int row = 0; row < kUnknowns; ++row) {
    for (int column = row; column < kUnknowns; ++column) {
      hessian(row, column) += sum(sums(row, column));
    }
    gradient[row] += sum(sums(row, kUnknowns));
  }
  state.covariance = solve(mirrored(hessian), decltype(hessian)::identity());
  return state.covariance * gradient;
}

}  // namespace

// Improves the state by so many `steps`, perhaps none, and fills in the matches' residuals. `prior`
// is where the state is expected, and how surely.
FLAT_KERNEL void refine_state(
  const Landmark * landmarks, const Observation * observations, Match * matches, int count,
  const FrameState * prior, int steps, FrameState * state)
{
  // Large enough for fresh memory to cost time.
  thread_local std::vector<Block> all_blocks;
  thread_local std::vector<Linearised> all_rows;
  const int size = (count + kLanes - 1) / kLanes;
  all_blocks.resize(std::max<size_t>(all_blocks.size(), size)), all_rows.resize(all_blocks.size());
  Block * blocks = all_blocks.data();
  Linearised * rows = all_rows.data();
  for (int i = 0; i < size; ++i) {
    blocks[i].gather(landmarks, observations, matches + i * kLanes, count - i * kLanes);
  }
  std::vector<Matrices<3>> corrections(size);
  for (int step = 0; step < std::max(steps, 1); ++step) {
    for (int i = 0; i < size; ++i) {
      rows[i].at(blocks[i], *state, corrections[i]);
    }
    estimate_noise(landmarks, observations, matches, count, rows, *state);
    for (int i = 0; i < size; ++i) {
      rows[i].add_noise(noise_of(blocks[i].seen, *state));
    }
    const auto change = steps ? best_change(blocks, rows, count, *prior, *state) : Matrix<kUnknowns>{};
    state->camera_from_world = pose_from_vector(change.block<6>(0)) * state->camera_from_world;
    state->depth_offset += change[kOffset], state->readout_rotation += change.block<3>(kReadout);
    for (int i = 0; i < size; ++i) {
      const Matrices<3> left = rows[i].residual - rows[i].by_state * change;
      if (step + 1 >= steps) {
        rows[i].report(left, matches + i * kLanes, blocks[i].used);
        continue;
      }
      const Matrices<3> pull = rows[i].information * left, correction = rows[i].spread * pull;
      for (int axis = 0; axis < 3; ++axis) {
        corrections[i][axis] = dot(left, pull) < kOutlierChi2 ? correction[axis] : Doubles{};
      }
    }
  }
}
ENTRY(refine_state);

// Fills in the matches' residuals at a state that is only expected, and so has a covariance too.
FLAT_KERNEL void score_matches(
  const Landmark * landmarks, const Observation * observations, Match * matches, int count,
  const FrameState * expected)
{
  Block block;
  Linearised rows;
  for (int first = 0; first < count; first += kLanes) {
    block.gather(landmarks, observations, matches + first, count - first);
    rows.at(block, *expected, {});
    rows.add_noise(
      noise_of(block.seen, *expected) +
      rows.by_state * expected->covariance * rows.by_state.transposed());
    rows.report(rows.residual, matches + first, block.used);
  }
}
ENTRY(score_matches);

// For landmarks that have stood still for so many `seconds` more, which adds to their trust.
FLAT_KERNEL void update_landmarks(
  Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const FrameState * state, double seconds, double full_trust)
{
  Block block;
  Linearised rows;
  for (int first = 0; first < count; first += kLanes) {
    block.gather(landmarks, observations, matches + first, count - first);
    rows.at(block, *state, {});
    rows.add_noise(noise_of(block.seen, *state));
    const Matrices<3, 3> gain = rows.spread * rows.information;
    // Without `by_offset`, landmarks would absorb a wrong offset and then confirm it.
    const Matrices<3> by_offset = rows.by_state.block<3>(0, kOffset);
    block.point += gain * (rows.residual + by_offset * all(state->depth_offset));
    block.by_offset = block.by_offset - gain * by_offset;
    block.covariance = mirrored(block.covariance - gain * rows.spread.transposed());
    for (int lane = 0; lane < block.used; ++lane) {
      Landmark & landmark = landmarks[matches[first + lane].landmark];
      landmark.point = lane_of(block.point, lane);
      landmark.by_offset = lane_of(block.by_offset, lane);
      landmark.covariance = lane_of(block.covariance, lane);
      landmark.trust = std::min(landmark.trust + seconds, full_trust);
      landmark.moving_for = 0, ++landmark.sightings;
    }
  }
}
ENTRY(update_landmarks);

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
ENTRY(start_landmarks);
