// Fits ORB-SLAM3's matching to descriptors that have other distances than ORB's, and no scale.
#include <atomic>
#include <cstring>

#include "coupling.hpp"
#include "hooks.hpp"

extern std::atomic<bool> has_extracted;

HOOK(
  int, distance, (const Mat & first, const Mat & second),
  "_ZN9ORB_SLAM310ORBmatcher18DescriptorDistanceERKN2cv3MatES4_")
{
  if (mode == kStock) {
    return original_distance()(first, second);
  }
  if (!has_extracted.load(std::memory_order_relaxed)) {
    give_up("this ORB-SLAM3 gets its features from somewhere other than ORBextractor");
  }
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
HOOK(
  int, octave_in_frame, (void * point, const float & range, void * frame),
  "_ZN9ORB_SLAM38MapPoint12PredictScaleERKfPNS_5FrameE")
{
  return mode == kStock ? original_octave_in_frame()(point, range, frame) : kLevels - 1;
}

HOOK(
  int, octave_in_keyframe, (void * point, const float & range, void * keyframe),
  "_ZN9ORB_SLAM38MapPoint12PredictScaleERKfPNS_8KeyFrameE")
{
  return mode == kStock ? original_octave_in_keyframe()(point, range, keyframe) : kLevels - 1;
}

HOOK(float, nearest, (void * point), "_ZN9ORB_SLAM38MapPoint24GetMinDistanceInvarianceEv")
{
  return original_nearest()(point) / (mode == kStock ? 1 : kRangeWidening);
}

HOOK(float, farthest, (void * point), "_ZN9ORB_SLAM38MapPoint24GetMaxDistanceInvarianceEv")
{
  return original_farthest()(point) * (mode == kStock ? 1 : kRangeWidening);
}

HOOK(
  int, search_last_frame, (void * matcher, void * frame, const void * last, float window, bool mono),
  "_ZN9ORB_SLAM310ORBmatcher18SearchByProjectionERNS_5FrameERKS1_fb")
{
  // With depth it expects octaves to rise as the camera advances, and ours say nothing of size.
  return original_search_last_frame()(matcher, frame, last, window, mono || mode != kStock);
}
