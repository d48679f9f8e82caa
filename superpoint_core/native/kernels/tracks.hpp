// What the tracker's kernels share. signatures.py lays out the same records.
#pragma once

#include "alignment.hpp"
#include "kernels.hpp"
#include "pyramid.hpp"

constexpr int kFree = -1, kUndetected = -1;
constexpr Matrix kUnwarped{1, 0, 0, 1};
// A lost point is expected within this many pixels, plus a share of how far it was carried.
constexpr float kLostSlack = 4, kLostSlackPerMotion = 0.2f;

struct Track
{
  int64_t id;
  uint32_t age;
  int32_t missed;  // frames since it was seen, or kFree
  Point place;  // where it is expected, once lost,
  float slack;  // and within how many px: any, once a frame has passed whose motion is unknown
  Point centre;  // in its reference patch
  Matrix warp;  // from its reference patch to the latest frame
  int16_t is_stale;  // the reference patch no longer looks like it
  int16_t level;  // of the pyramid, that the reference patch was cut from
};

// From a point of the previous frame to one of this frame.
struct Link
{
  int32_t first, second;  // or kUndetected
  Point end;
  Matrix warp;
  float distance;
  int32_t is_stale;
};

struct Step
{
  Track * tracks;
  uint8_t * references, * lost_descriptors;  // both by slot
  const int64_t * previous_slots;
  const Point * previous_points;
  const uint8_t * previous_descriptors, * descriptors;  // the second is null without detections
  const uint8_t * pyramid, * mask;  // each may be null
  int32_t capacity, previous_count, width, height, levels;
  int32_t descriptor_size, binary, aligns, verifies, max_missed;
  float max_distance, ratio, max_error, search_radius;

  Image level(int index) const {return pyramid_level(pyramid, width, height, index);}
  // How often the image can be halved before it is of VGA's size. Its points are that much rougher.
  int spare_levels() const {return std::max(levels - 4, 0);}
  int scale() const {return 1 << spare_levels();}
  SearchRules from_detections() const
  {
    SearchRules rules;
    rules.farthest *= scale();
    return rules;
  }
};

// Reference patches, looked for in this frame's image.
struct Alignments
{
  explicit Alignments(size_t room) {slots.reserve(room), starts.reserve(room), warps.reserve(room);}

  void add(const Step & step, int64_t slot, const Matrix & change, Point start)
  {
    slots.push_back(slot), starts.push_back(start), warps.push_back(change * step.tracks[slot].warp);
  }

  void run(const Step & step, const SearchRules & rules = {});

  // From row `first` of the previous frame, by the `i`th of these.
  Link link(int i, int first, int second, float distance) const;

  std::vector<int64_t> slots;
  std::vector<Point> starts, ends;
  std::vector<Matrix> warps;
  std::vector<float> correlations;
  std::vector<uint8_t> are_found, are_well_conditioned;
};

// The indices below `count` that are chosen. It takes no branch, which would often be guessed wrong.
template<class IsChosen>
std::vector<int> indices_where(int count, IsChosen is_chosen)
{
  std::vector<int> indices(count);
  int found = 0;
  for (int i = 0; i < count; ++i) {
    indices[found] = i, found += is_chosen(i);
  }
  indices.resize(found);
  return indices;
}

inline std::vector<int> lost_slots(const Step & step)
{
  return indices_where(step.capacity, [&](int slot) {return step.tracks[slot].missed > 0;});
}

// Keeps the look at this moment of each slot's track, at its point. Aligned to that, it does not drift.
void cut_references(const Step & step, const std::vector<std::pair<int64_t, Point>> & stale);

// Moves a lost track to where it is expected, which is NaN where the motion is unknown.
void carry(Track & track, Point place);
