// What the tracker's kernels share. track_table.py lays out the same records.
#pragma once

#include "kernels.hpp"

constexpr int kFewestMatches = 15;
constexpr int kFree = -1, kUndetected = -1;
constexpr Matrix kUnwarped{1, 0, 0, 1};

struct Track
{
  int64_t id;
  uint32_t age;
  int32_t missed;  // frames since it was seen, or kFree
  Point place;  // where it is expected, once lost,
  float slack;  // and within how many px: any, once a frame has passed whose motion is unknown
  Point centre;  // in its anchor
  Matrix warp;  // from its anchor to the latest frame
  int16_t is_worn;  // the anchor no longer looks like it
  int16_t is_wide;  // the anchor is of the halved image
};

// From a point of the previous frame to one of this frame.
struct Link
{
  int32_t first, second;  // or kUndetected
  Point end;
  Matrix warp;
  float distance;
  int16_t is_worn, is_carried;  // over a frame in which the detector missed it
};

struct Step
{
  Track * tracks;
  uint8_t * anchors, * lost_descriptors;  // both by slot
  const int64_t * previous_slots;
  const Point * previous_points;
  const uint8_t * previous_descriptors, * descriptors;
  const uint8_t * image, * halved, * mask;  // each may be null, the first two together
  int32_t capacity, previous_count, width, height;
  int32_t descriptor_size, binary, aligns, verifies, max_missed;
  float max_distance, ratio, max_error, search_radius;

  size_t descriptor_bytes() const {return descriptor_size * (binary ? 1 : sizeof(float));}
};

// Anchors, looked for in this frame's image.
struct Alignments
{
  void add(const Step & step, int64_t slot, const Matrix & change, Point start)
  {
    slots.push_back(slot), starts.push_back(start), warps.push_back(change * step.tracks[slot].warp);
  }

  void run(const Step & step);

  std::vector<int64_t> slots;
  std::vector<Point> starts, ends;
  std::vector<Matrix> warps;
  std::vector<float> correlations;
  std::vector<uint8_t> are_found, are_round;
};

// Keeps a track's look at this moment. Aligned to that, it does not drift.
void cut_anchor(const Step & step, int64_t slot, Point point);
