// Names ORB-SLAM3's keyframes from 1 on, and follows them until they are culled or freed.
#include <algorithm>
#include <mutex>
#include <unordered_map>
#include <utility>

#include "hooks.hpp"

using PoseValues = std::array<float, 7>;  // as Sophus has them: a quaternion, and a translation

// Outside the namespace, or the hook that returns it would not be exported.
struct alignas(16) Pose
{
  PoseValues values;
  ~Pose() {}
};

namespace
{

constexpr size_t kLatest = 3;

// What Python reads.
struct Record
{
  int32_t name;
  int32_t origin;  // the oldest keyframe of its map; 0 if it is in none
  int32_t parent;  // once it is culled; the values below are then of that moment
  float scale, parent_scale;  // by which the map has grown since the keyframe was made
  PoseValues pose, parent_pose;
};

// What a frame's pose is measured against.
struct Sighting
{
  Record newest;  // before the frame, which may become one itself
  Record reference;  // ORB-SLAM3's own choice
  Record origin;
  int32_t count;
};

struct Entry
{
  void * keyframe;  // null once it is freed
  Record record;
};

std::mutex mutex;
std::vector<Entry> entries;
std::unordered_map<void *, int32_t> names;
std::vector<int32_t> origins;  // each map's first keyframe, oldest first
Sighting sighting{};
// Tracking ends a frame by asking its reference keyframe for its pose.
thread_local std::pair<void *, PoseValues> last_asked{};

}  // namespace

HOOK(Pose, pose_of, (void * keyframe), "_ZN9ORB_SLAM38KeyFrame14GetPoseInverseEv")
{
  const Pose pose = original_pose_of()(keyframe);
  last_asked = {keyframe, pose.values};
  return pose;
}

namespace
{

void * map_of(int32_t name)
{
  static void * method = require_original("_ZN9ORB_SLAM38KeyFrame6GetMapEv");
  void * keyframe = name ? entries[name - 1].keyframe : nullptr;
  return keyframe ? call<void *>(method, keyframe) : nullptr;
}

int32_t name_of(void * keyframe)
{
  const auto found = names.find(keyframe);
  return found == names.end() ? 0 : found->second;
}

int32_t newest_name()
{
  int32_t name = entries.size();
  while (name && !entries[name - 1].keyframe) {
    --name;
  }
  return name;
}

int32_t origin_of(void * map)
{
  const auto found = std::find_if(
    origins.begin(), origins.end(), [&](int32_t name) {return map && map_of(name) == map;});
  return found == origins.end() ? 0 : *found;
}

Record record_of(int32_t name)
{
  if (!name) {
    return {};
  }
  auto [keyframe, record] = entries[name - 1];
  if (keyframe && !record.parent) {
    record.origin = origin_of(map_of(name));
    record.pose = original_pose_of()(keyframe).values;
  }
  return record;
}

}  // namespace

void forget_keyframes()
{
  std::lock_guard lock(mutex);
  entries.clear();
  names.clear();
  origins.clear();
}

void note_inserted(void * keyframe)
{
  std::lock_guard lock(mutex);
  const int32_t name = names[keyframe] = entries.size() + 1;
  entries.push_back({keyframe, {name, 0, 0, 1, 1, {}, {}}});
  if (mode != kServed && !origin_of(map_of(name))) {
    const auto is_gone = [](int32_t origin) {return !map_of(origin);};
    origins.erase(std::remove_if(origins.begin(), origins.end(), is_gone), origins.end());
    origins.push_back(name);
  }
}

void note_rescaled(void * map, float scale)
{
  std::lock_guard lock(mutex);
  for (auto & [keyframe, record] : entries) {
    record.scale *= !record.parent && map_of(record.name) == map ? scale : 1;
  }
}

void note_newest_keyframe()
{
  std::lock_guard lock(mutex);
  sighting.newest = record_of(newest_name());
  sighting.origin = record_of(sighting.newest.origin);
}

std::vector<void *> latest_keyframes(void * map)
{
  std::lock_guard lock(mutex);
  std::vector<void *> latest;
  for (size_t name = entries.size(); name && name + kLatest > entries.size(); --name) {
    if (map_of(name) == map) {
      latest.push_back(entries[name - 1].keyframe);
    }
  }
  return latest;
}

HOOK(void, cull, (void * keyframe), "_ZN9ORB_SLAM38KeyFrame10SetBadFlagEv")
{
  if (mode != kGiven) {
    return original_cull()(keyframe);
  }
  static void * is_culled = require_original("_ZN9ORB_SLAM38KeyFrame5isBadEv");
  static void * parent_of = require_original("_ZN9ORB_SLAM38KeyFrame9GetParentEv");
  std::unique_lock lock(mutex);
  const int32_t name = name_of(keyframe);
  if (std::count(origins.begin(), origins.end(), name)) {
    return;  // it spares a map's first keyframe itself, but no longer after a merge
  }
  lock.unlock();
  original_cull()(keyframe);
  void * parent = call<bool>(is_culled, keyframe) ? call<void *>(parent_of, keyframe) : nullptr;
  lock.lock();
  if (name && name_of(parent) && !entries[name - 1].record.parent) {
    Record & record = entries[name - 1].record;
    record.parent = name_of(parent);
    record.pose = original_pose_of()(keyframe).values;
    record.parent_pose = original_pose_of()(parent).values;
    record.parent_scale = entries[record.parent - 1].record.scale;
  }
}

// It frees those that still wait for the mapper when a correction ends.
HOOK(void, destroy, (void * keyframe), "_ZN9ORB_SLAM38KeyFrameD1Ev")
{
  {
    std::lock_guard lock(mutex);
    if (const int32_t name = name_of(keyframe)) {
      entries[name - 1].keyframe = nullptr;
      names.erase(keyframe);
    }
  }
  original_destroy()(keyframe);
}

extern "C" {

// For the thread that has just tracked a frame.
EXPORT void take_sighting(Sighting * taken)
{
  const auto [keyframe, pose] = std::exchange(last_asked, {});
  std::lock_guard lock(mutex);
  *taken = std::exchange(sighting, {});
  taken->count = entries.size();
  taken->reference = record_of(name_of(keyframe));
  taken->reference.pose = pose;
  if (!taken->origin.name) {  // the frame has started a map
    taken->origin = record_of(record_of(newest_name()).origin);
  }
}

EXPORT void read_keyframes(Record * records, int count)
{
  for (int i = 0; i < count; ++i) {
    std::lock_guard lock(mutex);
    records[i] = record_of(i + 1);
  }
}

EXPORT void * map_of_keyframe(int name)
{
  std::lock_guard lock(mutex);
  return map_of(name);
}

// The gyroscope's and then the accelerometer's, at the newest keyframe.
EXPORT void read_biases(std::array<float, 3> * biases)
{
  static void * gyroscope = require_original("_ZN9ORB_SLAM38KeyFrame11GetGyroBiasEv");
  static void * accelerometer = require_original("_ZN9ORB_SLAM38KeyFrame10GetAccBiasEv");
  std::lock_guard lock(mutex);
  if (const int32_t name = newest_name()) {
    void * newest = entries[name - 1].keyframe;
    biases[0] = call<Vector>(gyroscope, newest).values;
    biases[1] = call<Vector>(accelerometer, newest).values;
  }
}

}
