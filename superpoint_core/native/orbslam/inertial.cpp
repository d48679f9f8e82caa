// Watches the inertial modes turn and scale the map, and decides when they may use the IMU.
// In someone's own program these hooks change nothing.
#include <atomic>
#include <utility>

#include "hooks.hpp"

namespace
{

// A map goes through these stages. The refinements come after 5 s and 15 s of motion.
enum Stage { kVisual, kInitialised, kRefinedOnce, kRefinedTwice };
enum ImuUse { kUse, kDoNotInitialise, kLeaveOut };

std::atomic<int> use{kUse}, first_spared_stage{kRefinedTwice};
thread_local bool has_turned = false, is_spared = false;

}  // namespace

// Told that there is no initialisation, it tracks and maps by the images alone.
HOOK(bool, is_initialised, (void * map), "_ZN9ORB_SLAM33Map16isImuInitializedEv")
{
  return use != kLeaveOut && original_is_initialised()(map);
}

// Until its second refinement, it drops a map if one frame is lost or the camera stands still.
HOOK(bool, is_mature, (void * map), "_ZN9ORB_SLAM33Map15GetIniertialBA2Ev")
{
  return std::exchange(is_spared, false) || original_is_mature()(map);
}

static Stage stage_of(void * map)
{
  static void * is_refined = require_original("_ZN9ORB_SLAM33Map15GetIniertialBA1Ev");
  if (!map || !original_is_initialised()(map)) {
    return kVisual;
  }
  if (original_is_mature()(map)) {
    return kRefinedTwice;
  }
  return call<bool>(is_refined, map) ? kRefinedOnce : kInitialised;
}

void spare_young_map(bool spares)
{
  is_spared = spares && mode == kGiven && use != kLeaveOut &&
    stage_of(current_map()) >= first_spared_stage;
}

// The mapper's next question about maturity is the one that tests for standing still.
HOOK(void, fuse_points, (void * mapper), "_ZN9ORB_SLAM312LocalMapping17SearchInNeighborsEv")
{
  original_fuse_points()(mapper);
  spare_young_map(true);
}

HOOK(
  void, turn_map, (void * map, const void * turn, float scale, bool scales_velocities),
  "_ZN9ORB_SLAM33Map19ApplyScaledRotationERKN6Sophus3SE3IfLi0EEEfb")
{
  original_turn_map()(map, turn, scale, scales_velocities);
  note_rescaled(map, scale);
  has_turned = true;
}

// Called at every keyframe until it succeeds, and then for each refinement.
HOOK(
  void, initialise, (void * mapper, float gyroscope_prior, float accelerometer_prior, bool adjusts),
  "_ZN9ORB_SLAM312LocalMapping13InitializeIMUEffb")
{
  if (use == kUse || (use == kDoNotInitialise && stage_of(current_map()) != kVisual)) {
    Correction running;
    has_turned = false;
    original_initialise()(mapper, gyroscope_prior, accelerometer_prior, adjusts);
    running.counts = has_turned;
  }
}

HOOK(void, refine_scale, (void * mapper), "_ZN9ORB_SLAM312LocalMapping15ScaleRefinementEv")
{
  Correction running;
  has_turned = false;
  original_refine_scale()(mapper);
  running.counts = has_turned;
}

extern "C" {

EXPORT void set_imu_use(int how) {use = how;}
EXPORT void spare_maps_from(int stage) {first_spared_stage = stage;}
EXPORT int inertial_stage() {return stage_of(current_map());}

}
