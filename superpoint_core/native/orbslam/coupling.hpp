// How our features meet ORB-SLAM3. orb_slam.hpp offers the same for a patch by hand.
#pragma once

#include <algorithm>

// Its octaves are its noise model: ours say that a point is good to one pixel, or to two.
constexpr int kLevels = 2;
constexpr float kScaleFactor = 2;

// Two levels would confine a map point to a narrow range of distances.
constexpr float kRangeWidening = 2;

// Inliers of a pose: with few, it is no pose; with fewer than sure, it gets a second opinion.
constexpr int kFewInliers = 25, kSureInliers = 150;

// Its thresholds are compiled in as 50 and 100 bits, where ours are 55 and 76.
constexpr int orb_distance(int bits)
{
  return bits <= 55 ? bits * 50 / 55 : std::min(50 + (bits - 55) * 50 / 21, 255);
}
