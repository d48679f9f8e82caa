// The camera motion that the static scene votes for: RANSAC, and then pairwise votes.
// Poses here are relative to the camera that was guessed.
#include <random>

#include "voters.hpp"

namespace
{

constexpr int kVoters = 256, kPolishingSteps = 4;
constexpr int kHypothesesARound = 16, kMostRounds = 24;
constexpr double kChanceOfFailure = 1e-4;
constexpr double kWidestError = 8;  // px; fast turns blur and shear a frame
constexpr int kPatchesAcross = 5, kDepthBands = 8;
constexpr int kPatches = kPatchesAcross * kPatchesAcross * kDepthBands;
// A gain is the difference of two chi-squares over their sum. A challenger must win by the margin.
constexpr double kNoiseOfGain = 0.08, kDecisiveGain = 0.15, kMargin = 0.05;
constexpr int kNarrowSteps = 2;
constexpr double kNarrowChi2 = 4, kOutlierChi2 = 9;  // both over the frame's own noise

int patch_of(const Observation & seen)
{
  const int band = 2 * std::log2(std::clamp(seen.point[2], 1e-3, 1e3)) + 4 * kDepthBands;
  const int cell =
    cell_of(seen.row, kPatchesAcross) * kPatchesAcross + cell_of(seen.column, kPatchesAcross);
  return cell * kDepthBands + band % kDepthBands;
}

// Systematic resampling, so that each voter stands for an equal share of the matches' weight.
Voters voters_among(
  const Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const FrameState & state)
{
  double total = 0, reached = 0;
  for (int i = 0; i < count; ++i) {
    total += matches[i].weight;
  }
  std::vector<Voter> voters;
  for (int i = 0; i < count && total > 0; ++i) {
    const Observation & seen = observations[matches[i].observation];
    for (reached += matches[i].weight / total * kVoters; voters.size() + 0.5 < reached; ) {
      voters.push_back(
        {state.camera_from_world * in_world(landmarks[matches[i].landmark], state.depth_offset),
          seen.point + Vector3{{0, 0, seen.has_depth() * state.depth_offset}} -
          by_readout(seen) * state.readout_rotation,
          {{1 / (state.pixel_noise * std::sqrt(seen.ray_noise(0, 0))),
            1 / (state.pixel_noise * std::sqrt(seen.ray_noise(1, 1))),
            seen.has_depth() / (state.disparity_noise * seen.depth_noise)}},
          patch_of(seen), square(matches[i].weight)});
    }
  }
  return Voters(std::move(voters));
}

// Axes that a triangle spans, at its centre.
Pose frame_of(const Vector3 (& corners)[3])
{
  const Vector3 x = normalised(corners[1] - corners[0]);
  const Vector3 z = normalised(skew(x) * (corners[2] - corners[0]));
  Matrix3 axes;
  axes.set_block(0, 0, x), axes.set_block(0, 1, skew(z) * x), axes.set_block(0, 2, z);
  return rigid(axes, (corners[0] + corners[1] + corners[2]) * (1. / 3));
}

// The pose that puts three voters at their pixels. With their depths it needs no guess.
Pose pose_of(const Voters & three, bool uses_guess)
{
  Vector3 seen[3], known[3];
  for (int i = 0; i < 3; ++i) {
    const Voter & voter = three.each[i];
    uses_guess |= !(voter.precision[2] > 0 && voter.point[3] > 0);
    seen[i] = lifted(voter.seen).block<3>(0) * (1 / voter.seen[2]);
    known[i] = voter.point.block<3>(0) * (1 / voter.point[3]);
  }
  Pose pose = uses_guess ? Pose::identity() : frame_of(seen) * inverse_of(frame_of(known));
  for (int step = 0; step < 3; ++step) {
    pose = three.stepped(pose, INFINITY, INFINITY);
  }
  return pose;
}

// With a loss that narrows down to `scale`.
Pose polished(Pose pose, const Voters & voters, double scale, double widest)
{
  for (int step = kPolishingSteps; step--; ) {
    pose = voters.stepped(pose, scale * std::pow(3, step), widest);
  }
  return pose;
}

double inlier_share(const Pose & pose, const Voters & voters, float widest)
{
  const std::vector<float> chi2s = voters.chi2s(pose, widest);
  return 1 - std::count(chi2s.begin(), chi2s.end(), widest) / static_cast<double>(chi2s.size());
}

// With local optimisation of each round's best hypothesis.
Pose ransac(const Voters & voters, double widest)
{
  struct Hypothesis
  {
    double cost;
    Pose pose;

    bool operator<(const Hypothesis & other) const {return cost < other.cost;}
  };
  const auto judged = [&](const Pose & pose) {return Hypothesis{voters.cost(pose, widest), pose};};
  std::minstd_rand random;
  const auto any = [&] {return voters.each[random() % voters.each.size()];};
  Hypothesis best = judged(polished(Pose::identity(), voters, 1, widest));
  for (int round = 1; round <= kMostRounds; ++round) {
    Hypothesis of_round{INFINITY, best.pose};
    for (int i = 0; i < kHypothesesARound; ++i) {
      of_round = std::min(of_round, judged(pose_of(Voters({any(), any(), any()}), i % 2)));
    }
    best = std::min(best, judged(polished(of_round.pose, voters, 1, widest)));
    const double share = inlier_share(best.pose, voters, widest);
    if (std::pow(1 - share * share * share, round * kHypothesesARound) < kChanceOfFailure) {
      break;
    }
  }
  return best.pose;
}

// How much more of the scene prefers the first errors to the second, from -1 to 1. Once a patch's
// gain is clear of the noise, it does not count by how much.
double preference(
  const Voters & voters, const std::vector<float> & first, const std::vector<float> & second,
  double scale)
{
  double gains[kPatches] = {}, members[kPatches] = {}, says[kPatches] = {}, total = 0, all = 0;
  for (size_t i = 0; i < first.size(); ++i) {
    const int patch = voters.each[i].patch;
    gains[patch] += (second[i] - first[i]) / (second[i] + first[i] + 2 * scale);
    ++members[patch], says[patch] += voters.each[i].say;
  }
  for (int patch = 0; patch < kPatches; ++patch) {
    if (members[patch]) {
      const double gain = gains[patch] / members[patch];
      const double clear = std::abs(gain) - kNoiseOfGain / std::sqrt(members[patch]);
      total += std::copysign(std::clamp(clear / kDecisiveGain, 0., 1.), gain) * says[patch];
      all += says[patch];
    }
  }
  return total / all;
}

// Something near that slides, and a far wall that stands, both roughly fit a camera that orbits.
// That motion has the most inliers, but most of the scene fits the true one a little better. So
// parts of the scene each propose a motion, which challenges the best so far.
Pose favourite(const Pose & start, const Voters & voters, double widest)
{
  const std::vector<float> at_start = voters.chi2s(start, widest);
  Weighted errors, inverse_depths, columns;
  for (size_t i = 0; i < at_start.size(); ++i) {
    const Vector3 & seen = voters.each[i].seen;
    errors.emplace_back(at_start[i], 1), inverse_depths.emplace_back(seen[2], 1);
    columns.emplace_back(seen[0], 1);
  }
  const double scale = std::max(2 * quantile(errors, 0.4), 1.);
  Pose best = start;
  std::vector<float> of_best = at_start;
  const auto challenge = [&](Pose pose, double margin) {
      for (int step = 0; step < kNarrowSteps; ++step) {
        pose = voters.stepped(pose, scale, scale * kNarrowChi2);
      }
      std::vector<float> own = voters.chi2s(pose, widest);
      if (preference(voters, own, of_best, scale) > margin) {
        best = pose, of_best = std::move(own);
      }
    };
  const auto propose = [&](auto is_part) {
      const Voters part = voters.only([&](int i) {return is_part(voters.each[i].seen);});
      challenge(polished(start, part, scale, widest), kMargin);
    };
  challenge(Pose::identity(), -kMargin);  // where the room cannot tell, the camera keeps its speed
  const float outlying = std::min(kOutlierChi2 * scale, widest);
  const Voters outliers = voters.only([&](int i) {return at_start[i] >= outlying;});
  if (outliers.each.size() > voters.each.size() / 4) {
    challenge(ransac(outliers, widest), kMargin);
  }
  const double far = quantile(inverse_depths, 0.55), middle = quantile(columns, 0.5);
  const double left = quantile(columns, 0.3), right = quantile(columns, 0.7);
  propose([&](const Vector3 & seen) {return seen[2] <= far;});
  propose([&](const Vector3 & seen) {return seen[0] <= middle;});
  propose([&](const Vector3 & seen) {return seen[0] >= middle;});
  propose([&](const Vector3 & seen) {return seen[0] <= left || seen[0] >= right;});
  return best;
}

}  // namespace

// Replaces the state's pose, which is a guess. Returns the share of the weight that agrees.
KERNEL double find_consensus(
  const Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  FrameState * state)
{
  const Voters voters = voters_among(landmarks, observations, matches, count, *state);
  if (voters.each.empty()) {
    return 0;
  }
  const double widest = square(kWidestError / state->pixel_noise);
  const Pose pose = favourite(ransac(voters, widest), voters, widest);
  state->camera_from_world = pose * state->camera_from_world;
  return inlier_share(pose, voters, widest);
}
ENTRY(find_consensus);
