// Exact disparities and depths from rough ones, for a rectified or a raw pair.
#include "lens.hpp"
#include "pyramid.hpp"
#include "stereo_patch.hpp"

namespace
{

constexpr int kSteps = 3, kBatch = 8;
constexpr float kConverged = 0.03f, kSettled = 0.25f;  // px, of a step
constexpr float kLongestShift = 2, kLeastDisparity = 0.25f;  // the first as in stereo.py
constexpr float kLeastCorrelation = 0.85f;

template<int kCount>
void to_raw(const RectifiedView & view, Ray (& places)[kCount])
{
  if (view.to_rays) {
    for (Ray & place : places) {
      place = transformed(view.to_rays, place, 0);
    }
    rays_to_pixels(view.lens, view.is_fisheye, places, kCount, places);
  }
}

Placement placement_of(const RectifiedView & view, Ray centre)
{
  Ray places[] = {centre, {centre.x + 1, centre.y}, {centre.x, centre.y + 1}};
  to_raw(view, places);
  const auto from = [](Ray start, Ray end) {return Point{float(end.x - start.x), float(end.y - start.y)};};
  return {from({}, places[0]), from(places[0], places[1]), from(places[0], places[2])};
}

Image smoothed(const RectifiedView & view, std::vector<uint8_t> & room)
{
  room.resize(static_cast<size_t>(view.width) * view.height);
  smooth<4>(view.pixels, view.width, view.height, room.data());
  return {room.data(), view.width, view.height};
}

}  // namespace

// `points` are the left ones, rectified. Where one's patch holds near its rough disparity, that is
// replaced, and it gets a depth and its partner's raw place. The other results stay as they are.
// `axis` takes a rectified pixel to its depth at a disparity of one. Both images are at least 2x2.
KERNEL void measure_disparities(
  const RectifiedView * left, const RectifiedView * right, const Ray * points, int count,
  const double * axis, float most, double * disparities, double * depths, Point * partners)
{
  thread_local std::vector<uint8_t> rooms[2];
  const Image images[] = {smoothed(*left, rooms[0]), smoothed(*right, rooms[1])};
  // A batch goes in step, so that one patch's sums overlap the next one's reading.
  for (int next = 0; next < count; ) {
    StereoPatch patches[kBatch];
    Placement owns[kBatch], places[kBatch];
    int rows[kBatch], size = 0;
    for (; next < count && size < kBatch; ++next) {
      if (const auto [x, y] = points[next]; std::isfinite(x + y + disparities[next])) {
        StereoPatch::prefetch(images[0], owns[size] = placement_of(*left, {x, y}));
        places[size] = placement_of(*right, {x - disparities[next], y}), rows[size++] = next;
      }
    }
    for (int i = 0; i < size; ++i) {
      StereoPatch::prefetch(images[1], places[i]);
      patches[i].cut(images[0], owns[i]);
    }
    for (int step = 0; step < kSteps; ++step) {
      for (int i = 0; i < size; ++i) {
        if (step < 2 || !(std::abs(patches[i].last_step) < kConverged)) {
          patches[i].step(images[1], places[i]);
        }
      }
    }
    for (int i = 0; i < size; ++i) {
      const StereoPatch & patch = patches[i];
      const auto [x, y] = points[rows[i]];
      const double disparity = disparities[rows[i]] - patch.shift();
      Ray raw[] = {{x - disparity, y}};
      to_raw(*right, raw);
      if (patch.correlation > kLeastCorrelation && std::abs(patch.last_step) < kSettled &&
        std::abs(patch.shift()) < kLongestShift && disparity > kLeastDisparity && disparity < most &&
        raw->x >= 0 && raw->x <= right->width - 1 && raw->y >= 0 && raw->y <= right->height - 1)
      {
        disparities[rows[i]] = disparity, partners[rows[i]] = {float(raw->x), float(raw->y)};
        depths[rows[i]] = (axis[0] * x + axis[1] * y + axis[2]) / disparity;
      }
    }
  }
}
ENTRY(measure_disparities);
