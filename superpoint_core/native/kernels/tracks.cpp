// Gives each point of a frame its track: a linked one, a lost one that it continues, or a new one.
#include "tracks.hpp"

namespace
{

constexpr int64_t kNone = -1;

// Adds the lost tracks that a free point matches near where they are expected.
void find_lost(
  const Step & step, const Point * points, int count, const int64_t * slots,
  std::vector<int64_t> & found, std::vector<int64_t> & rows)
{
  std::vector<Point> centres(step.capacity), free(points, points + count);
  std::vector<float> radii(step.capacity, NAN), distances(step.capacity);
  for (const int slot : lost_slots(step)) {
    if (const Track & track = step.tracks[slot]; std::isfinite(track.slack)) {
      const float limit = step.search_radius ? step.search_radius * (track.missed + 1) : INFINITY;
      centres[slot] = track.place, radii[slot] = std::min(track.slack, limit);
    }
  }
  for (int row = 0; row < count; ++row) {
    free[row].x = slots[row] == kNone ? free[row].x : NAN;
  }
  for (int64_t row : rows) {
    free[row].x = NAN;
  }
  const MatchRules rules{
    step.capacity, count, step.descriptor_size, step.binary, step.max_distance, step.ratio, INFINITY};
  const size_t known = found.size();
  found.resize(known + step.capacity), rows.resize(found.size());
  const int more = nearest_neighbours(
    step.lost_descriptors, step.descriptors, &rules, centres.data(), radii.data(), free.data(),
    found.data() + known, rows.data() + known, distances.data());
  found.resize(known + more), rows.resize(found.size());
}

void revive(
  const Step & step, const std::vector<int64_t> & found, const std::vector<int64_t> & rows,
  Point * points, int64_t * slots)
{
  Alignments aligned(found.size());
  if (step.aligns) {
    for (size_t i = 0; i < found.size(); ++i) {
      aligned.add(step, found[i], kUnwarped, points[rows[i]]);
    }
    aligned.run(step, step.from_detections());
  }
  for (size_t i = 0; i < found.size(); ++i) {
    if (!step.aligns || (aligned.are_found[i] && aligned.are_well_conditioned[i])) {
      points[rows[i]] = step.aligns ? aligned.ends[i] : points[rows[i]];
      slots[rows[i]] = found[i], step.tracks[found[i]].is_stale = true;
    }
  }
}

// Of the tracks that no point has, those just lost keep their descriptors and the stalest end.
void age_tracks(const Step & step, const int64_t * slots, int count)
{
  for (int slot = 0; slot < step.capacity; ++slot) {
    int32_t & missed = step.tracks[slot].missed;
    missed = missed == kFree || missed >= step.max_missed ? kFree : missed + 1;
  }
  for (int row = 0; row < count; ++row) {
    if (slots[row] != kNone) {
      step.tracks[slots[row]].missed = 0, ++step.tracks[slots[row]].age;
    }
  }
  const size_t bytes = descriptor_bytes(step.descriptor_size, step.binary);
  for (int row = 0; row < step.previous_count; ++row) {
    if (const int64_t slot = step.previous_slots[row]; step.tracks[slot].missed > 0) {
      std::memcpy(step.lost_descriptors + slot * bytes, step.previous_descriptors + row * bytes, bytes);
    }
  }
}

// Each point's own, or else its neighbours'.
void find_motion(
  const Step & step, const Link * links, int link_count, const Point * points, int count,
  Point * motion)
{
  std::vector<Point> starts(link_count), ends(link_count), asked;
  std::vector<uint8_t> is_linked(count);
  for (int i = 0; i < link_count; ++i) {
    starts[i] = step.previous_points[links[i].first], ends[i] = links[i].end;
    motion[links[i].second] = ends[i] - starts[i], is_linked[links[i].second] = true;
  }
  for (int row = 0; row < count; ++row) {
    if (!is_linked[row]) {
      asked.push_back(points[row]);
    }
  }
  const Predictions before(ends, starts, asked);
  for (int row = 0, i = 0; row < count; ++row) {
    if (!is_linked[row]) {
      const Point moved = points[row] - before.ends[i++];
      motion[row] = is_finite(moved) ? moved : Point{};
    }
  }
}

// For a frame without detections. In the others, `link_tracks` has done this.
void carry_unlinked(const Step & step, const Link * links, int link_count)
{
  std::vector<Point> starts(link_count), ends(link_count), places;
  std::vector<uint8_t> is_linked(step.previous_count);
  std::vector<Track *> lost;
  for (int i = 0; i < link_count; ++i) {
    starts[i] = step.previous_points[links[i].first], ends[i] = links[i].end;
    is_linked[links[i].first] = true;
  }
  for (int row = 0; row < step.previous_count; ++row) {
    if (!is_linked[row]) {
      lost.push_back(step.tracks + step.previous_slots[row]);
      lost.back()->place = step.previous_points[row], lost.back()->slack = kLostSlack;
    }
  }
  for (const int slot : lost_slots(step)) {
    lost.push_back(step.tracks + slot);
  }
  for (const Track * track : lost) {
    places.push_back(track->place);
  }
  const Predictions expected(starts, ends, places);
  for (size_t i = 0; i < lost.size(); ++i) {
    carry(*lost[i], expected.ends[i]);
    lost[i]->warp = expected.warps[i] * lost[i]->warp;
  }
}

}  // namespace

// `points` move to their aligned places. `lost` and `lost_rows` pair further lost tracks with
// points. The table has a free slot for each point. Returns how many are free afterwards.
KERNEL int renew_tracks(
  const Step * given, const Link * links, int link_count, Point * points, int count,
  const int64_t * lost, const int64_t * lost_rows, int lost_count, int64_t * next_id,
  int64_t * slots, int64_t * ids, uint32_t * ages, Point * motion)
{
  const Step & step = *given;
  prefetch(step.tracks, step.capacity * sizeof(Track));
  std::fill_n(slots, count, kNone);
  for (const Link * link = links; link < links + link_count; ++link) {
    Track & track = step.tracks[slots[link->second] = step.previous_slots[link->first]];
    track.warp = link->warp, track.is_stale = link->is_stale, points[link->second] = link->end;
  }
  std::vector<int64_t> found(lost, lost + lost_count), rows(lost_rows, lost_rows + lost_count);
  if (step.descriptors) {
    find_lost(step, points, count, slots, found, rows);
  } else {
    carry_unlinked(step, links, link_count);
  }
  revive(step, found, rows, points, slots);
  age_tracks(step, slots, count);
  std::vector<std::pair<int64_t, Point>> stale;
  for (int row = 0, free = 0; row < count; ++row) {
    if (slots[row] == kNone) {
      while (step.tracks[free].missed != kFree) {
        ++free;
      }
      step.tracks[slots[row] = free] = {(*next_id)++, 0, 0, {}, 0, {}, kUnwarped, true, 0};
    }
    const Track & track = step.tracks[slots[row]];
    ids[row] = track.id, ages[row] = track.age;
    if (step.pyramid && track.is_stale) {
      stale.emplace_back(slots[row], points[row]);
    }
  }
  cut_references(step, stale);
  find_motion(step, links, link_count, points, count, motion);
  return std::count_if(step.tracks, step.tracks + step.capacity, [](auto & track) {return track.missed == kFree;});
}
ENTRY(renew_tracks);

// The slots of the lost tracks whose motion is unknown. Returns their number.
KERNEL int find_adrift(const Track * tracks, int capacity, int64_t * slots)
{
  const auto is_adrift = [&](int slot) {return (tracks[slot].missed > 0) & (tracks[slot].slack == INFINITY);};
  const std::vector<int> found = indices_where(capacity, is_adrift);
  return std::copy(found.begin(), found.end(), slots) - slots;
}
ENTRY(find_adrift);
