// Searches for each previous point near where it is expected, and judges whether that went well.
#include "kernels.hpp"

namespace
{

constexpr int kProbes = 64, kFewProbes = 20;  // points that are looked for everywhere
constexpr float kStrictRatio = 0.75f;
constexpr double kLeastCoherence = 0.7, kCoherenceIfConfirmed = 0.4;  // the first as in search.py
constexpr double kHardlyAny = 0.1;  // share of the probes that lie beyond their reach

struct Pairs
{
  explicit Pairs(int room)
  : first(room), second(room), distances(room) {}

  int count = 0;
  std::vector<int64_t> first, second;
  std::vector<float> distances;
};

struct Windows
{
  std::vector<Point> centres;
  std::vector<float> radii;
};

struct Found
{
  std::vector<Candidate> candidates;
  int coherent = 0;  // those that agree with their neighbours
};

// Some of the previous points, where they are distinct enough to match anywhere.
Pairs probe(const Search & search)
{
  const int stride = search.previous_count / kProbes + 1, count = (search.previous_count + stride - 1) / stride;
  const size_t bytes = descriptor_bytes(search.descriptor_size, search.binary);
  std::vector<uint8_t> descriptors(count * bytes);
  for (int i = 0; i < count; ++i) {
    std::memcpy(&descriptors[i * bytes], search.previous_descriptors + i * stride * bytes, bytes);
  }
  const MatchRules rules = search.rules(count, std::min(search.ratio, kStrictRatio));
  Pairs pairs(count);
  pairs.count = nearest_neighbours(
    descriptors.data(), search.descriptors, &rules, nullptr, nullptr, nullptr, pairs.first.data(),
    pairs.second.data(), pairs.distances.data());
  for (int64_t & row : pairs.first) {
    row *= stride;
  }
  return pairs;
}

// `warps` are expected around each previous point, and may be null.
Found look_near(const Search & search, const Point * centres, const float * radii, const Matrix * warps)
{
  const MatchRules rules = search.rules(search.previous_count, search.ratio);
  Pairs pairs(search.previous_count);
  pairs.count = nearest_neighbours(
    search.previous_descriptors, search.descriptors, &rules, centres, radii, search.points,
    pairs.first.data(), pairs.second.data(), pairs.distances.data());
  Found found{std::vector<Candidate>(pairs.count)};
  std::vector<Point> starts(pairs.count), ends(pairs.count), fitted(pairs.count);
  std::vector<Matrix> expected(warps ? pairs.count : 0), local(pairs.count);
  std::vector<float> support(pairs.count);
  int count = 0;
  for (int i = 0; i < pairs.count; ++i) {
    Candidate & own = found.candidates[count];
    own.first = pairs.first[i], own.second = pairs.second[i], own.distance = pairs.distances[i];
    starts[count] = search.previous_points[own.first], ends[count] = search.points[own.second];
    if (warps) {
      expected[count] = warps[own.first];
    }
    count += !search.search_radius || length(ends[count] - starts[count]) <= search.search_radius;
  }
  found.candidates.resize(count);
  local_motions(
    starts.data(), ends.data(), count, starts.data(), ends.data(), warps ? expected.data() : nullptr, count,
    kStretch, fitted.data(), local.data(), support.data());
  for (int i = 0; i < count; ++i) {
    Candidate & own = found.candidates[i];
    own.expected = fitted[i], own.warp = local[i], own.support = support[i];
    found.coherent += support[i] > kCoherentSupport;
  }
  return found;
}

Found look_near(const Search & search, const Windows & windows)
{
  return look_near(search, windows.centres.data(), windows.radii.data(), nullptr);
}

// Returns whether the prediction is to be trusted.
bool look_along(const Search & search, const Point * motion, bool is_measured, Found & found)
{
  const int count = search.previous_count;
  const Pairs probes = probe(search);
  const bool are_few = probes.count < kFewProbes;  // as on repeated texture
  Windows plain{std::vector<Point>(count), std::vector<float>(count, kReach / 2)}, corrected = plain;
  for (int i = 0; i < count; ++i) {
    plain.centres[i] = search.previous_points[i] + motion[i];
  }
  if (is_measured && are_few) {
    found = look_near(search, plain);
    if (found.coherent >= std::max<double>(count / 3., kFewestMatches)) {
      return true;
    }
  }
  std::vector<Point> ends(probes.count);
  for (int i = 0; i < probes.count; ++i) {
    ends[i] = search.points[probes.second[i]];
  }
  const bool holds = predict_places(
    search.previous_points, motion, count, probes.first.data(), ends.data(), probes.count,
    corrected.centres.data(), corrected.radii.data());
  const auto is_beyond = [&](int row, Point place) {
      return length(place - corrected.centres[row]) > corrected.radii[row];
    };
  found = look_near(search, corrected);

  // Wrong probes can drag the prediction a tile on, if they are few.
  bool is_dragged = false;
  for (int i = 0; are_few && i < count; ++i) {
    is_dragged |= is_beyond(i, plain.centres[i]);
  }
  if (is_dragged) {
    plain.radii = corrected.radii;
    if (Found steady = look_near(search, plain); steady.coherent > found.coherent) {
      found = std::move(steady);
    }
  }
  if (!holds || found.coherent < std::max<double>(count / 10., kFewestMatches)) {
    return false;
  }

  // Strong parallax also makes neighbours disagree, but then the probes confirm it.
  int astray = 0;
  for (int i = 0; i < probes.count; ++i) {
    astray += is_beyond(probes.first[i], ends[i]);
  }
  const bool is_confirmed = !are_few && astray <= kHardlyAny * probes.count;
  return found.coherent >= (is_confirmed ? kCoherenceIfConfirmed : kLeastCoherence) * found.candidates.size();
}

int hand_over(const Found & found, Candidate * candidates)
{
  return std::copy(found.candidates.begin(), found.candidates.end(), candidates) - candidates;
}

}  // namespace

// Within `radii` of the `centres`. Like the next, it returns the number of `candidates`, which has
// room for each previous point.
KERNEL int search_near(
  const Search * search, const Point * centres, const float * radii, const Matrix * warps, Candidate * candidates)
{
  return hand_over(look_near(*search, centres, radii, warps), candidates);
}
ENTRY(search_near);

// `motion` is what each previous point is expected to make; a gyroscope's `is_measured`.
KERNEL int search_along(
  const Search * search, const Point * motion, int is_measured, Candidate * candidates, uint8_t * is_trusted)
{
  Found found;
  *is_trusted = look_along(*search, motion, is_measured, found);
  return hand_over(found, candidates);
}
ENTRY(search_along);
