// Which of the previous frame's points continue, and exactly where.
#include "grid.hpp"
#include "tracks.hpp"

namespace
{

constexpr float kSureCorrelation = 0.8f;  // for a point that has only its patch to speak for it
constexpr float kSamePoint = 2.5f;  // px
constexpr double kDisplaceable = 0.9;  // share of the new points that may give way to old tracks

int link_detected(
  const Step & step, const Point * points, const Candidate * pairs, int pair_count, Link * links)
{
  std::vector<Point> starts(pair_count), ends(pair_count), expected(pair_count);
  std::vector<float> support(pair_count);
  Alignments aligned(pair_count);
  for (int i = 0; i < pair_count; ++i) {
    const Candidate & pair = pairs[i];
    starts[i] = step.previous_points[pair.first], ends[i] = points[pair.second];
    expected[i] = pair.expected, support[i] = pair.support;
    if (step.aligns) {
      aligned.add(step, step.previous_slots[pair.first], pair.warp, ends[i]);
    }
  }
  if (step.aligns) {
    aligned.run(step, step.from_detections());
    ends = aligned.ends;
  }
  std::vector<uint8_t> kept(pair_count, true);
  if (step.verifies && pair_count >= kFewestMatches) {
    locally_consistent(
      starts.data(), ends.data(), pair_count, expected.data(), support.data(),
      step.aligns ? aligned.are_found.data() : nullptr, aligned.are_well_conditioned.data(), step.max_error,
      kept.data());
  }
  int count = 0;
  for (int i = 0; i < pair_count; ++i) {
    const int first = pairs[i].first, second = pairs[i].second;
    links[count] = step.aligns ? aligned.link(i, first, second, pairs[i].distance) :
      Link{first, second, ends[i], kUnwarped, pairs[i].distance, true};
    count += kept[i];
  }
  return count;
}

// Adds those of the previous points `rows` whose patches lie where they are expected.
int link_undetected(
  const Step & step, const Point * points, int point_count, const std::vector<int> & rows,
  const Predictions & expected, Link * links, int count)
{
  Alignments aligned(rows.size());
  for (size_t i = 0; i < rows.size(); ++i) {
    aligned.add(step, step.previous_slots[rows[i]], expected.warps[i], expected.ends[i]);
  }
  aligned.run(step);
  const Grid::Bounds covered = Grid::bounds_of(points, point_count);  // so that `border` holds
  std::vector<Point> places(points, points + point_count);
  std::vector<uint8_t> is_taken(point_count);
  for (int i = 0; i < count; ++i) {
    places[links[i].second] = links[i].end, is_taken[links[i].second] = true;
  }
  const float same_point = kSamePoint * step.scale();
  const Grid grid(places.data(), point_count, covered, 8 * same_point);
  const size_t bytes = descriptor_bytes(step.descriptor_size, step.binary);
  for (size_t i = 0; i < rows.size(); ++i) {
    const Point end = aligned.ends[i];
    if (!aligned.are_found[i] || !aligned.are_well_conditioned[i] ||
      aligned.correlations[i] <= kSureCorrelation ||
      end.x < covered.left || end.x > covered.right || end.y < covered.top ||
      end.y > covered.bottom ||
      (step.search_radius && length(end - step.previous_points[rows[i]]) > step.search_radius))
    {
      continue;
    }
    // A detection at that place is the same point, unless another track has it.
    int there = kUndetected;
    grid.for_circle(end, same_point, [&](int index) {
        if (there == kUndetected || length(places[index] - end) < length(places[there] - end)) {
          there = index;
        }
      });
    float distance = 0;
    if (there != kUndetected) {
      distance = distance_between(
        step.previous_descriptors + rows[i] * bytes, step.descriptors + there * bytes,
        step.descriptor_size, step.binary);
      if (is_taken[there] || !(distance <= step.max_distance)) {
        continue;
      }
      is_taken[there] = true;
    }
    links[count++] = aligned.link(i, rows[i], there, distance);
  }
  return count;
}

}  // namespace

void carry(Track & track, Point place)
{
  const float move = length(place - track.place);
  track.slack = std::isfinite(move) ? track.slack + kLostSlackPerMotion * move : INFINITY;
  track.place = std::isfinite(move) ? place : track.place;
}

// Links the candidates that hold, then the points that only their patches find, and moves every
// track to where it is expected should it be lost.
// `links` has room for each previous point. Returns their number, and in `offered` how many points
// had a chance of one.
KERNEL int link_tracks(
  const Step * given, const Point * points, int point_count, const Point * motion,
  const Candidate * pairs, int pair_count, Link * links, int32_t * offered)
{
  const Step & step = *given;
  prefetch(step.tracks, step.capacity * sizeof(Track));
  const int detected = link_detected(step, points, pairs, pair_count, links);
  std::vector<uint8_t> is_linked(step.previous_count), was_offered(step.previous_count);
  std::vector<Point> starts(detected), ends(detected), asked;
  for (int i = 0; i < detected; ++i) {
    is_linked[links[i].first] = true;
    starts[i] = step.previous_points[links[i].first], ends[i] = links[i].end;
  }
  if (detected < kFewestMatches) {
    starts.clear(), ends.clear();
  }
  const std::vector<int> rows = indices_where(step.previous_count, [&](int row) {return !is_linked[row];});
  const std::vector<int> lost = lost_slots(step);
  for (int row = 0; row < step.previous_count; ++row) {
    Track & track = step.tracks[step.previous_slots[row]];
    track.place = step.previous_points[row], track.slack = kLostSlack;
  }
  for (int i = 0; i < detected; ++i) {
    const int row = links[i].first;
    Track & track = step.tracks[step.previous_slots[row]];
    carry(track, track.place + (motion ? motion[row] : Point{}));
  }
  for (const int row : rows) {  // these go with their neighbours instead
    asked.push_back(step.previous_points[row]);
  }
  for (const int slot : lost) {
    asked.push_back(step.tracks[slot].place);
  }
  const Predictions expected(starts, ends, asked);
  const int count = step.aligns && !starts.empty() ?
    link_undetected(step, points, point_count, rows, expected, links, detected) : detected;
  for (size_t i = 0; i < rows.size(); ++i) {
    carry(step.tracks[step.previous_slots[rows[i]]], expected.ends[i]);
  }
  for (size_t i = 0; i < lost.size(); ++i) {
    Track & track = step.tracks[lost[i]];
    carry(track, expected.ends[rows.size() + i]);
    track.warp = expected.warps[rows.size() + i] * track.warp;
  }
  for (int i = 0; i < pair_count; ++i) {
    was_offered[pairs[i].first] = true;
  }
  *offered = pair_count + std::count_if(
    links + detected, links + count, [&](const Link & link) {return !was_offered[link.first];});
  return count;
}
ENTRY(link_tracks);

// Drops the links that are not `kept`. Undetected tracks, the oldest first, get new rows while
// there is `room`, and then those of the weakest new points. Returns the number of links left.
// `carried` gets the new row of each of those tracks, and `sources` its previous one. `counts` gets how
// many they are, and how many rows were added.
KERNEL int assign_rows(
  const Track * tracks, const int64_t * slots, Link * links, int count, const uint8_t * kept,
  int point_count, int room, int64_t * carried, int64_t * sources, int32_t * counts)
{
  std::vector<Link *> waiting;
  std::vector<uint8_t> is_taken(point_count + count);
  for (int i = 0; i < count; ++i) {
    if (!kept[i]) {
      links[i].second = kUndetected;
    } else if (links[i].second == kUndetected) {
      waiting.push_back(links + i);
    } else {
      is_taken[links[i].second] = true;
    }
  }
  const auto age = [&](const Link * link) {return tracks[slots[link->first]].age;};
  std::stable_sort(waiting.begin(), waiting.end(), [&](auto a, auto b) {return age(a) > age(b);});
  const int added = std::clamp<int>(room, 0, waiting.size());
  const int fresh = std::count(is_taken.begin(), is_taken.begin() + point_count, 0);
  waiting.resize(std::min<int>(waiting.size(), added + static_cast<int>(kDisplaceable * fresh)));
  counts[0] = waiting.size(), counts[1] = added;
  for (int row = point_count + added - 1; !waiting.empty(); --row) {
    if (!is_taken[row]) {
      *carried++ = waiting.back()->second = row, *sources++ = waiting.back()->first;
      waiting.pop_back();
    }
  }
  const auto has_no_row = [](const Link & link) {return link.second == kUndetected;};
  return std::remove_if(links, links + count, has_no_row) - links;
}
ENTRY(assign_rows);

// The links' fields, each in an array of its own.
KERNEL void split_links(
  const Link * links, int count, uint32_t * firsts, uint32_t * seconds, float * distances, Point * ends)
{
  for (int i = 0; i < count; ++i) {
    firsts[i] = links[i].first, seconds[i] = links[i].second;
    distances[i] = links[i].distance, ends[i] = links[i].end;
  }
}
ENTRY(split_links);

// As NumPy's `to[rows] = from[sources]`, for rows of so many `bytes`.
KERNEL void copy_rows(
  uint8_t * to, const int64_t * rows, const uint8_t * from, const int64_t * sources, int count, int bytes)
{
  for (int i = 0; i < count; ++i) {
    std::copy_n(from + sources[i] * bytes, bytes, to + rows[i] * bytes);
  }
}
ENTRY(copy_rows);
