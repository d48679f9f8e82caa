// From keypoints to observations, and which landmarks those may be.
#include "records.hpp"

namespace
{

// On a slanted surface an error of position is one of depth, which grows with the inverse depth.
constexpr double kSlant = 0.07;
constexpr double kWidestRay = 5.6713;  // 80 degrees; beyond it, a pinhole's Jacobians no longer hold
constexpr double kNearest = 1e-3;  // metres

// Stereographic pixels, in which a window spans about the same angle through any lens.
void put_place(double x, double y, double z, double focal_length, float * place)
{
  const double scale = z > 0 ? 2 * focal_length / (z + std::sqrt(x * x + y * y + z * z)) : NAN;
  place[0] = x * scale, place[1] = y * scale;
}

}  // namespace

// So that Python can refuse a library whose records differ from its own.
KERNEL void record_sizes(int32_t * sizes, int room)
{
  const size_t own[] = {sizeof(Landmark), sizeof(Observation), sizeof(Match), sizeof(FrameState)};
  std::copy_n(own, std::min<int>(room, std::size(own)), sizes);
}
ENTRY(record_sizes);

// Makes observations of the keypoints whose rays are usable, and gives their `rows`, and the
// `places` where a search finds them. `lens` is fx, fy, cx and cy, then the image's width and
// height. Returns their number.
//
// Features name no lens model, but a point's two positions show how undistorting stretched the
// image around its centre. The stretch along the radius is taken as the cube of that, which holds
// for slight distortion and overstates a fisheye's a little.
KERNEL int observe(
  const float * keypoints, const float * undistorted, const float * depths, const int64_t * track_ids,
  int count, const double * lens, double disparity_unit, Observation * observations, int64_t * rows,
  float * places)
{
  const Matrix<2, 2> pixel{{1 / lens[0], 0, 0, 1 / lens[1]}};
  const auto ray_of = [&](const float * at) {return pixel * Matrix<2>{{at[0] - lens[2], at[1] - lens[3]}};};
  int kept = 0;
  for (int i = 0; i < count; ++i) {
    const Matrix<2> ray = ray_of(undistorted + 2 * i), raw = ray_of(keypoints + 2 * i);
    if (!(dot(ray, ray) < square(kWidestRay))) {
      continue;
    }
    Observation & seen = observations[kept];
    seen.point = {{ray[0], ray[1], depths[i] > kNearest ? 1. / depths[i] : 0}};
    seen.column = (keypoints[2 * i] + 0.5) / lens[4], seen.row = (keypoints[2 * i + 1] + 0.5) / lens[5];
    seen.track_id = track_ids[i];
    const double squared_radius = dot(ray, ray) + 1e-4;
    // Squared, as a variance needs it.
    const double stretch = std::clamp(squared_radius / (dot(raw, raw) + 1e-4), 0.25, 100.);
    const Matrix<2, 2> along = ray * ray.transposed() * ((stretch * stretch - 1) / squared_radius);
    seen.ray_noise = pixel * (Matrix<2, 2>::identity() + along) * pixel * stretch;
    seen.depth_noise = std::sqrt(square(disparity_unit) + square(kSlant * seen.point[2])) * stretch;
    put_place(ray[0], ray[1], 1, lens[0], places + 2 * kept);
    rows[kept++] = i;
  }
  return kept;
}
ENTRY(observe);

// As homogeneous points in the camera.
KERNEL void transform_landmarks(
  const Landmark * landmarks, int count, const FrameState * state, Homogeneous * points)
{
  for (int i = 0; i < count; ++i) {
    points[i] = state->camera_from_world * in_world(landmarks[i], state->depth_offset);
  }
}
ENTRY(transform_landmarks);

// NaN for one behind the camera.
KERNEL void place_landmarks(
  const Landmark * landmarks, int count, const FrameState * state, double focal_length,
  float * places)
{
  for (int i = 0; i < count; ++i) {
    const Homogeneous point = state->camera_from_world * in_world(landmarks[i], state->depth_offset);
    put_place(point[0], point[1], point[2], focal_length, places + 2 * i);
  }
}
ENTRY(place_landmarks);

// Pairs observations with the landmarks, seen from frame `since` on, that have their tracks. Each
// is in at most one pair, so `matches` needs room for the observations. Returns their number.
KERNEL int match_tracks(
  const Landmark * landmarks, int landmark_count, const Observation * observations, int count,
  int64_t since, Match * matches)
{
  // An open hash table of the observations.
  uint64_t size = 1;
  while (size <= 4 * static_cast<uint64_t>(count)) {
    size *= 2;
  }
  std::vector<int> table(size, -1), found(count, -1);
  const auto slot_of = [&](int64_t id) -> int & {
      uint64_t at = static_cast<uint64_t>(id) * 0x9E3779B97F4A7C15u >> 32 & (size - 1);
      while (table[at] >= 0 && observations[table[at]].track_id != id) {
        at = (at + 1) & (size - 1);
      }
      return table[at];
    };
  for (int i = 0; i < count; ++i) {
    slot_of(observations[i].track_id) = i;
  }
  for (int i = 0; i < landmark_count; ++i) {
    const Landmark & landmark = landmarks[i];
    __builtin_prefetch(&landmarks[std::min(i + 16, landmark_count - 1)].last_seen);
    if (landmark.last_seen >= since && landmark.track_id >= 0) {
      const int row = slot_of(landmark.track_id);
      if (row >= 0 && (found[row] < 0 || landmarks[found[row]].last_seen < landmark.last_seen)) {
        found[row] = i;
      }
    }
  }
  int matched = 0;
  for (int row = 0; row < count; ++row) {
    if (found[row] >= 0) {
      matches[matched++] = {found[row], row, 1, {}, 0};
    }
  }
  return matched;
}
ENTRY(match_tracks);

// Each landmark takes its observation's track.
KERNEL void note_seen(
  Landmark * landmarks, const Observation * observations, const Match * matches, int count, int64_t frame)
{
  for (const Match * match = matches; match < matches + count; ++match) {
    landmarks[match->landmark].track_id = observations[match->observation].track_id;
    landmarks[match->landmark].last_seen = frame;
  }
}
ENTRY(note_seen);

// How far the median ratio of measured to expected depths is from one, as a logarithm. Only inverse
// depths above the `telling` one count, and with less than the `fewest` of them it is zero.
KERNEL double depth_error(
  const Landmark * landmarks, const Observation * observations, const Match * matches, int count,
  const FrameState * state, double telling, int fewest)
{
  Weighted ratios;
  for (const Match * match = matches; match < matches + count; ++match) {
    const Homogeneous point = state->camera_from_world * in_world(landmarks[match->landmark], state->depth_offset);
    const double measured = observations[match->observation].point[2], expected = point[3] / point[2];
    if (measured > 0 && expected > 0 && std::max(measured, expected) > telling) {
      ratios.emplace_back(measured / expected, 1);
    }
  }
  return static_cast<int>(ratios.size()) < fewest ? 0 : std::abs(std::log(quantile(std::move(ratios), 0.5)));
}
ENTRY(depth_error);
