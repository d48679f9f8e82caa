#include <cassert>
#include <iostream>

#include "../superpoint_core/native/orbslam/coupling.hpp"
#include "superpoint_ros/orb_slam.hpp"

int main()
{
  superpoint_ros::msg::Features message;
  assert(superpoint_ros::to_orb_slam(message).descriptors.rows == 0);

  message.keypoints = {1.5f, 2.5f, 30.f, 40.f};
  message.scores = {0.9f, 0.4f};
  message.octaves = {0, 2};
  message.scale_factor = 2;
  for (int i = 0; i < 64; ++i) {
    message.binary_descriptors.push_back(i);
  }
  const auto mono = superpoint_ros::to_orb_slam(message);
  assert(mono.keypoints[0].pt == cv::Point2f(1.5f, 2.5f) && mono.keypoints[0].response == 0.9f);
  assert(mono.keypoints[1].octave == 2 && mono.keypoints[1].size == 124);
  assert(mono.undistorted_keypoints[1].pt == cv::Point2f(30, 40));
  assert(mono.descriptors.type() == CV_8U && mono.descriptors.size() == cv::Size(32, 2));
  assert(cv::norm(mono.descriptors.row(0), mono.descriptors.row(1), cv::NORM_HAMMING) == 32);
  assert(mono.right_x == std::vector<float>(2, -1) && mono.depth == mono.right_x);

  message.undistorted_keypoints = {1, 2, NAN, NAN};
  message.right_x = {0.5f, -1};
  message.depth = {3, -1};
  message.binary_descriptors[0] = 255;
  const auto stereo = superpoint_ros::to_orb_slam(message);
  assert(stereo.undistorted_keypoints[0].pt == cv::Point2f(1, 2));
  assert(stereo.undistorted_keypoints[1].pt.x < -1000);
  assert(stereo.right_x[0] == 0.5f && stereo.depth[0] == 3);
  assert(mono.descriptors.at<uchar>(0, 0) == 0);

  using namespace superpoint_ros;
  static_assert(kOrbSlamLevels == kLevels && kOrbSlamScaleFactor == kScaleFactor);
  static_assert(kOrbSlamFewInliers == kFewInliers && kOrbSlamSureInliers == kSureInliers);
  static_assert(kOrbSlamRangeWidening == kRangeWidening);
  static_assert(orb_slam_distance(55) == 50 && orb_slam_distance(76) == 100);
  for (int bits = 0; bits <= 256; ++bits) {
    assert(orb_slam_distance(bits) == orb_distance(bits));
  }
  assert(to_coupled_orb_slam(message).keypoints[0].octave == 1);
  assert(to_coupled_orb_slam(message, true).keypoints[1].octave == 0);
  message.track_ages = {30, 30};
  const auto coupled = to_coupled_orb_slam(message).undistorted_keypoints;
  assert(coupled[0].octave == 0 && coupled[1].octave == 1);

  message.binary_descriptors.pop_back();
  try {
    superpoint_ros::to_orb_slam(message);
  } catch (const std::invalid_argument &) {
    std::cout << "ok\n";
  }
}
