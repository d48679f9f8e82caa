// Turns a Features message into what an ORB-SLAM-style Frame holds. Needs only OpenCV's core.
#ifndef SUPERPOINT_ROS__ORB_SLAM_HPP_
#define SUPERPOINT_ROS__ORB_SLAM_HPP_

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>
#include <vector>

#include <opencv2/core.hpp>

#include "superpoint_ros/msg/features.hpp"

namespace superpoint_ros
{

// Entry i of every member belongs to keypoint i of the message.
struct OrbSlamFeatures
{
  std::vector<cv::KeyPoint> keypoints;              // mvKeys
  std::vector<cv::KeyPoint> undistorted_keypoints;  // mvKeysUn; mvKeys again if uncalibrated
  cv::Mat descriptors;                              // mDescriptors: N x 32 CV_8U, owns its data
  std::vector<float> right_x;                       // mvuRight; -1 where unknown
  std::vector<float> depth;                         // mvDepth; -1 where unknown
};

// Throws std::invalid_argument if the message's arrays disagree in length.
inline OrbSlamFeatures to_orb_slam(const msg::Features & message)
{
  constexpr int kDescriptorBytes = 32;
  constexpr float kPatchSize = 31.0f;
  constexpr float kOutsideAnyImage = -1e6f;
  const size_t count = message.scores.size();
  const auto check = [count](const char * name, size_t size, size_t each, bool optional) {
      if (size != count * each && !(optional && size == 0)) {
        throw std::invalid_argument(std::string("Features.") + name + " has the wrong length");
      }
    };
  check("keypoints", message.keypoints.size(), 2, false);
  check("binary_descriptors", message.binary_descriptors.size(), kDescriptorBytes, false);
  check("undistorted_keypoints", message.undistorted_keypoints.size(), 2, true);
  check("octaves", message.octaves.size(), 1, true);
  check("right_x", message.right_x.size(), 1, true);
  check("depth", message.depth.size(), 1, true);

  OrbSlamFeatures out;
  for (size_t i = 0; i < count; ++i) {
    const int octave = message.octaves.empty() ? 0 : message.octaves[i];
    const float size = kPatchSize * std::pow(message.scale_factor, static_cast<float>(octave));
    // One angle for all: every match then falls in one bin of the rotation check, and passes.
    cv::KeyPoint point(
      message.keypoints[2 * i], message.keypoints[2 * i + 1], size, 0.0f, message.scores[i], octave);
    out.keypoints.push_back(point);
    if (!message.undistorted_keypoints.empty()) {
      point.pt = {message.undistorted_keypoints[2 * i], message.undistorted_keypoints[2 * i + 1]};
      // ORB-SLAM leaves points outside its grid alone, but would turn NaN into a cell index.
      if (std::isnan(point.pt.x) || std::isnan(point.pt.y)) {
        point.pt = {kOutsideAnyImage, kOutsideAnyImage};
      }
    }
    out.undistorted_keypoints.push_back(point);
  }
  out.descriptors.create(static_cast<int>(count), kDescriptorBytes, CV_8U);
  std::copy(
    message.binary_descriptors.begin(), message.binary_descriptors.end(), out.descriptors.data);
  out.right_x.assign(message.right_x.begin(), message.right_x.end());
  out.right_x.resize(count, -1.0f);
  out.depth.assign(message.depth.begin(), message.depth.end());
  out.depth.resize(count, -1.0f);
  return out;
}

// The rest is the coupling with which ORB-SLAM3 holds track; docs/backends.md says where it goes.

constexpr int kOrbSlamLevels = 2;             // ORBextractor.nLevels
constexpr float kOrbSlamScaleFactor = 2;      // ORBextractor.scaleFactor
constexpr float kOrbSlamRangeWidening = 2;    // of a map point's distance invariance, both ways
constexpr int kOrbSlamFewInliers = 25, kOrbSlamSureInliers = 150;

// For ORBmatcher::DescriptorDistance to return: our 55 and 76 bits become TH_LOW and TH_HIGH.
constexpr int orb_slam_distance(int bits)
{
  return bits <= 55 ? bits * 50 / 55 : std::min(50 + (bits - 55) * 50 / 21, 255);
}

// As to_orb_slam, but each octave says how exact the point is: 0 for a steady track, else 1.
// A monocular map starts from octave 0 alone, so until it has, pass `is_starting`.
inline OrbSlamFeatures to_coupled_orb_slam(const msg::Features & message, bool is_starting = false)
{
  constexpr unsigned kSteadyAge = 30;
  OrbSlamFeatures out = to_orb_slam(message);
  for (size_t i = 0; i < out.keypoints.size(); ++i) {
    const bool is_steady = i < message.track_ages.size() && message.track_ages[i] >= kSteadyAge;
    const int octave = is_starting || (is_steady && out.keypoints[i].octave == 0) ? 0 : 1;
    out.keypoints[i].octave = out.undistorted_keypoints[i].octave = octave;
  }
  return out;
}

}  // namespace superpoint_ros

#endif  // SUPERPOINT_ROS__ORB_SLAM_HPP_
