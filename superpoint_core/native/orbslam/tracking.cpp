// Our descriptors match across a whole image, so a doubtful pose is worth a second opinion.
// These call ORB-SLAM3's own three ways of finding a pose, in another order. With an IMU, which
// predicts the pose itself, they change nothing.
#include <algorithm>
#include <atomic>
#include <utility>

#include "coupling.hpp"
#include "hooks.hpp"

namespace
{

std::atomic<bool> has_imu{false};
thread_local int inliers = 0;  // of the last pose that was fitted
thread_local bool has_failed = false;

bool is_helped() {return recovers && !has_imu;}

bool relocalise(void * tracker)
{
  static const auto find = reinterpret_cast<bool (*)(void *)>(
    require_original("_ZN9ORB_SLAM38Tracking14RelocalizationEv"));
  return find(tracker);
}

}  // namespace

// For measuring what this file alone gains, on ORB's own features.
extern "C" EXPORT void recover_on_any_features() {recovers = true;}

HOOK(
  void, take_imu, (void * tracker, const void * sample),
  "_ZN9ORB_SLAM38Tracking11GrabImuDataERKNS_3IMU5PointE")
{
  has_imu = true;
  original_take_imu()(tracker, sample);
}

COUPLING(int, fit_pose, (void * frame), "_ZN9ORB_SLAM39Optimizer16PoseOptimizationEPNS_5FrameE")
{
  return inliers = original_fit_pose()(frame);
}

COUPLING(bool, by_words, (void * tracker), "_ZN9ORB_SLAM38Tracking22TrackReferenceKeyFrameEv")
{
  const bool found = original_by_words()(tracker);
  if (!is_helped() || (found && inliers >= kFewInliers) || relocalise(tracker)) {
    return found || is_helped();
  }
  // Failing here would throw a young map away. One step later, it is kept to relocalise in.
  has_failed = !found || !original_by_words()(tracker);
  return true;
}

COUPLING(bool, by_motion, (void * tracker), "_ZN9ORB_SLAM38Tracking20TrackWithMotionModelEv")
{
  const bool found = original_by_motion()(tracker);
  if (!is_helped() || !found || inliers >= kSureInliers) {
    return found;
  }
  // After a jolt, a wrong prediction still gathers a few matches.
  const int predicted = inliers;
  if (original_by_words()(tracker) && inliers > std::max(predicted, kFewInliers)) {
    return true;
  }
  return (predicted < kFewInliers && relocalise(tracker)) || original_by_motion()(tracker);
}

COUPLING(bool, by_map, (void * tracker), "_ZN9ORB_SLAM38Tracking13TrackLocalMapEv")
{
  if (mode == kGiven) {
    note_newest_keyframe();
  }
  spare_young_map(false);
  const bool found = !std::exchange(has_failed, false) && original_by_map()(tracker);
  spare_young_map(!found);
  return found;
}

COUPLING(
  std::vector<void *>, candidates, (void * database, void * frame, void * map),
  "_ZN9ORB_SLAM316KeyFrameDatabase30DetectRelocalizationCandidatesEPNS_5FrameEPNS_3MapE")
{
  // The vocabulary often finds only one or two, and the camera is likely near where it was lost.
  auto keyframes = original_candidates()(database, frame, map);
  if (is_helped()) {
    for (void * recent : latest_keyframes(map)) {
      if (!std::count(keyframes.begin(), keyframes.end(), recent)) {
        keyframes.push_back(recent);
      }
    }
  }
  return keyframes;
}
