// Watches ORB-SLAM3's other threads and its map, and changes nothing in them.
#include <array>
#include <atomic>

#include "hooks.hpp"

namespace
{

// Counts of keyframes: handed to the mapper, and how many of those each thread has finished.
std::atomic<long> inserted{0}, mapped{0}, searched_for_loops{0};
std::atomic<int> corrections_running{0}, corrections_done{0};
std::atomic<void *> atlas{nullptr};

std::atomic<int> closings_running{0};
std::atomic<bool> has_closed{false};

// A loop or a merge, which moves keyframes and their points at different times.
struct Closing : Correction
{
  Closing() {++closings_running;}
  ~Closing() {has_closed = true; --closings_running;}
};

}  // namespace

Correction::Correction() {++corrections_running;}

Correction::~Correction()
{
  corrections_done += counts;
  --corrections_running;
}

void * current_map()
{
  static void * current = require_original("_ZN9ORB_SLAM35Atlas13GetCurrentMapEv");
  return atlas ? call<void *>(current, atlas) : nullptr;
}

COUPLING(
  void, insert_keyframe, (void * mapper, void * keyframe),
  "_ZN9ORB_SLAM312LocalMapping14InsertKeyFrameEPNS_8KeyFrameE")
{
  note_inserted(keyframe);
  original_insert_keyframe()(mapper, keyframe);
  ++inserted;
}

HOOK(
  void, set_accepting, (void * mapper, bool accepts),
  "_ZN9ORB_SLAM312LocalMapping18SetAcceptKeyFramesEb")
{
  original_set_accepting()(mapper, accepts);
  spare_young_map(false);
  if (mode != kServed && accepts) {
    static void * has_work = require_original("_ZN9ORB_SLAM312LocalMapping17CheckNewKeyFramesEv");
    const long so_far = inserted;
    if (!call<bool>(has_work, mapper)) {
      mapped = so_far;
    }
  }
}

HOOK(bool, closer_has_work, (void * closer), "_ZN9ORB_SLAM311LoopClosing17CheckNewKeyFramesEv")
{
  const long so_far = mapped;
  const bool has_work = original_closer_has_work()(closer);
  if (!has_work) {
    searched_for_loops = so_far;
  }
  return has_work;
}

HOOK(void, close_loop, (void * closer), "_ZN9ORB_SLAM311LoopClosing11CorrectLoopEv")
{
  Closing running;
  original_close_loop()(closer);
}

HOOK(void, merge_maps, (void * closer), "_ZN9ORB_SLAM311LoopClosing10MergeLocalEv")
{
  Closing running;
  original_merge_maps()(closer);
}

HOOK(void, merge_inertial_maps, (void * closer), "_ZN9ORB_SLAM311LoopClosing11MergeLocal2Ev")
{
  Closing running;
  original_merge_inertial_maps()(closer);
}

HOOK(
  void, adjust_whole_map, (void * closer, void * map, unsigned long keyframe),
  "_ZN9ORB_SLAM311LoopClosing25RunGlobalBundleAdjustmentEPNS_3MapEm")
{
  Closing running;
  original_adjust_whole_map()(closer, map, keyframe);
}

HOOK(void, create_map, (void * self), "_ZN9ORB_SLAM35Atlas12CreateNewMapEv")
{
  original_create_map()(self);
  atlas = self;
}

extern "C" {

EXPORT int is_mapping() {return searched_for_loops != inserted || corrections_running;}
EXPORT int is_correcting() {return corrections_running;}
EXPORT int take_closing() {return closings_running | has_closed.exchange(false);}
EXPORT int count_corrections() {return corrections_done;}

// Writes at most `room` positions, evenly chosen, and returns how many.
EXPORT int copy_map_points(void * map, std::array<float, 3> * positions, int room)
{
  static void * all = require_original("_ZN9ORB_SLAM33Map15GetAllMapPointsEv");
  static void * place = require_original("_ZN9ORB_SLAM38MapPoint11GetWorldPosEv");
  int count = 0;
  if (map) {
    const auto points = call<std::vector<void *>>(all, map);
    for (size_t i = 0; i < points.size(); i += points.size() / room + 1) {
      positions[count++] = call<Vector>(place, points[i]).values;
    }
  }
  return count;
}

}
