// Tells the room from what moves in it.
#include "records.hpp"

namespace
{

constexpr int kRegions = 6, kCells = 14;  // along each side of the image
constexpr int kBands = 32;  // of inverse depth; the first is for unknown ones
constexpr double kBandsAnOctave = 4.5, kNearest = 0.25;  // the second in metres
constexpr double kLargestPull = 4;  // standard deviations, so that one wrong match decides nothing
constexpr double kCommonVariance = 0.25;  // of the noise's: neighbours share a lens's errors too
constexpr double kFarthestMover = 7, kMostDepthRatio = 3;  // the first in metres
constexpr double kNewcomer = 0.02, kOnProbation = 0.002;  // as seconds of trust

// Neighbours lie in adjacent cells and bands. The grid has an empty rim, so that all have them.
constexpr int kRow = (kCells + 2) * (kBands + 2), kColumn = kBands + 2;

int place_of(const Observation & seen)
{
  const double band = kBands + kBandsAnOctave * std::log2(static_cast<float>(seen.point[2] * kNearest));
  return (cell_of(seen.row, kCells) + 1) * kRow + (cell_of(seen.column, kCells) + 1) * kColumn +
         (seen.has_depth() ? std::clamp(band, 2., 1. * kBands) : 1);
}

}  // namespace

// Gives each match its say in which motion is the camera's own. The room has stood still for
// longer, lies behind what moves in it, and fills more of the view, however many keypoints a
// patterned coat draws.
KERNEL void weigh_votes(
  const Landmark * landmarks, const Observation * observations, Match * matches, int count)
{
  int crowds[kRegions * kRegions] = {};
  std::vector<int> regions(count);
  std::vector<double> inverse_depths(count);
  Weighted sorted;
  sorted.reserve(count);
  for (int i = 0; i < count; ++i) {
    const Observation & seen = observations[matches[i].observation];
    ++crowds[regions[i] = cell_of(seen.row, kRegions) * kRegions + cell_of(seen.column, kRegions)];
    const Vector3 & point = seen.has_depth() ? seen.point : landmarks[matches[i].landmark].point;
    sorted.emplace_back(inverse_depths[i] = std::max(1 / kFarthestMover, point[2]), 1);
  }
  const double median = quantile(std::move(sorted), 0.5);
  double total = 0;
  for (int i = 0; i < count; ++i) {
    const double trust = landmarks[matches[i].landmark].trust;
    const double distance =
      std::clamp(median / inverse_depths[i], 1 / kMostDepthRatio, kMostDepthRatio);
    const double standing = trust < 0 ? kOnProbation : kNewcomer + trust;
    total += matches[i].weight = distance * std::sqrt(standing / (crowds[regions[i]] + 1));
  }
  for (int i = 0; i < count; ++i) {
    matches[i].weight *= count / total;
  }
}
ENTRY(weigh_votes);

// One point on a moving thing may err by no more than its noise, but its neighbours on the same
// surface all err the same way. Gives each match the chi-square of their mean residual.
KERNEL void score_neighbourhoods(
  const Observation * observations, const Match * matches, int count, double * scores)
{
  using Sum = float __attribute__((vector_size(16)));  // of residuals, and their number
  thread_local std::vector<Sum> zeros((kCells + 2) * kRow);  // few are used, and cleared again
  Sum * grid = zeros.data();
  std::vector<int> places(count);
  for (int i = 0; i < count; ++i) {
    places[i] = place_of(observations[matches[i].observation]);
    const Vector3 & residual = matches[i].residual;
    if (const double length = std::sqrt(dot(residual, residual)); std::isfinite(length)) {
      const Vector3 pull = residual * (kLargestPull / std::max(length, kLargestPull));
      grid[places[i]] += Sum{float(pull[0]), float(pull[1]), float(pull[2]), 1};
    }
  }
  for (int i = 0; i < count; ++i) {
    Sum sum{};
    for (int cell = 0; cell < 9; ++cell) {
      const Sum * bands = &grid[places[i] + (cell / 3 - 1) * kRow + (cell % 3 - 1) * kColumn];
      sum += bands[-1] + bands[0] + bands[1];
    }
    const double members = std::max(sum[3], 1.f);
    scores[i] = (square(sum[0]) + square(sum[1]) + square(sum[2])) /
      (members + kCommonVariance * members * members);
  }
  for (const int place : places) {
    grid[place] = Sum{};
  }
}
ENTRY(score_neighbourhoods);
