// Fits ORB-SLAM3's matching to descriptors that have other distances than ORB's, and no scale.
#include <atomic>
#include <cstring>

#include "coupling.hpp"
#include "hooks.hpp"

extern std::atomic<bool> has_extracted;

static thread_local bool has_measured = false;

COUPLING(int, distance, (const Mat & first, const Mat & second), DISTANCE)
{
  if (mode == kStock) {
    return original_distance()(first, second);
  }
  if (!has_extracted.load(std::memory_order_relaxed)) {
    give_up("this ORB-SLAM3 gets its features from somewhere other than ORBextractor");
  }
  has_measured = true;
  int bits = 0;
  for (int at = 0; at < kDescriptorBytes; at += sizeof(uint64_t)) {
    uint64_t a, b;
    std::memcpy(&a, first.data + at, sizeof a);
    std::memcpy(&b, second.data + at, sizeof b);
    bits += __builtin_popcountll(a ^ b);
  }
  return orb_distance(bits);
}

// A search takes the predicted octave and the one below it, which is both of ours.
COUPLING(
  int, octave_in_frame, (void * point, const float & range, void * frame),
  "_ZN9ORB_SLAM38MapPoint12PredictScaleERKfPNS_5FrameE")
{
  return mode == kStock ? original_octave_in_frame()(point, range, frame) : kLevels - 1;
}

COUPLING(
  int, octave_in_keyframe, (void * point, const float & range, void * keyframe),
  "_ZN9ORB_SLAM38MapPoint12PredictScaleERKfPNS_8KeyFrameE")
{
  return mode == kStock ? original_octave_in_keyframe()(point, range, keyframe) : kLevels - 1;
}

COUPLING(float, nearest, (void * point), "_ZN9ORB_SLAM38MapPoint24GetMinDistanceInvarianceEv")
{
  return original_nearest()(point) / (mode == kStock ? 1 : kRangeWidening);
}

COUPLING(float, farthest, (void * point), "_ZN9ORB_SLAM38MapPoint24GetMaxDistanceInvarianceEv")
{
  return original_farthest()(point) * (mode == kStock ? 1 : kRangeWidening);
}

COUPLING(
  int, search_last_frame,
  (void * matcher, void * frame, const void * last, float window, bool mono),
  "_ZN9ORB_SLAM310ORBmatcher18SearchByProjectionERNS_5FrameERKS1_fb")
{
  has_measured = false;
  // With depth it expects octaves to rise as the camera advances, and ours say nothing of size.
  const bool any_octave = mono || mode != kStock;
  const int matches = original_search_last_frame()(matcher, frame, last, window, any_octave);
  // A compiler may bind the calls within one source file directly, and leave the others to us.
  static std::atomic<bool> has_told{false};
  if (mode == kServed && matches > 0 && !has_measured && !has_told.exchange(true)) {
    tell_server(kUnscaledDistances, "");
  }
  return matches;
}
