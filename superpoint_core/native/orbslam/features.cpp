// Puts our points and levels in the place of ORB's.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>

#include "coupling.hpp"
#include "hooks.hpp"

Mode mode = std::getenv("SUPERPOINT_ORBSLAM_SOCKET") ? kServed : kStock;
bool recovers = mode == kServed;
std::atomic<bool> has_extracted{false};

namespace
{

constexpr int kKindMask = 31 << 16, kKindMat = 1 << 16;
constexpr int kMatSignature = 0x42FF0000, kContinuous = 1 << 14, kTypeMask = 0xFFF;
constexpr float kPatchSize = 31;
constexpr int kKeptFrames = 64;

struct Extractor
{
  int count;
  Role role;
};

std::mutex mutex;
std::map<void *, Extractor> extractors;
void * last_extractor = nullptr;
std::vector<Point> given;

Mat & checked(const ArrayArgument & argument)
{
  if ((argument.flags & kKindMask) != kKindMat || argument.mat->sizes != &argument.mat->rows) {
    give_up("this ORB-SLAM3 passes images in another form than OpenCV 3's and 4's cv::Mat");
  }
  return *argument.mat;
}

// We cannot call the program's own OpenCV to allocate. ORB-SLAM3 copies the descriptors of every
// frame that it keeps, so lending them for a while is enough. The memory is never freed.
void lend_descriptors(const std::vector<Point> & points, Mat & mat)
{
  static uint8_t shelves[kKeptFrames][kMostKeypoints * kDescriptorBytes];
  static std::atomic<unsigned> turn{0};
  uint8_t * bytes = shelves[turn++ % kKeptFrames], * end = bytes;
  for (const Point & point : points) {
    end = std::copy_n(point.descriptor, kDescriptorBytes, end);
  }
  mat = {kMatSignature | kContinuous, 2, static_cast<int>(points.size()), kDescriptorBytes,
    bytes, bytes, end, end, nullptr, nullptr, &mat.rows, mat.own_steps, {kDescriptorBytes, 1}};
}

// Only its stereo matcher reads the pyramid.
void compute_pyramid(void * extractor, Mat & image)
{
  static const auto compute = reinterpret_cast<void (*)(void *, Mat &)>(
    require_original("_ZN9ORB_SLAM312ORBextractor14ComputePyramidEN2cv3MatE"));
  compute(extractor, image);
}

}  // namespace

extern "C" EXPORT void give_points(const Point * points, int count)
{
  mode = kGiven;
  recovers = true;
  given.assign(points, points + std::min(count, kMostKeypoints));
}

void forget_extractors()
{
  std::lock_guard lock(mutex);
  last_extractor = nullptr;
}

HOOK(
  void, make_extractor, (void * self, int count, float scale, int levels, int first, int least),
  "_ZN9ORB_SLAM312ORBextractorC1Eifiii")
{
  if (mode == kStock) {
    return original_make_extractor()(self, count, scale, levels, first, least);
  }
  original_make_extractor()(self, count, kScaleFactor, kLevels, first, least);
  // A stereo system makes two alike, one after the other. A monocular one's second is larger.
  std::lock_guard lock(mutex);
  Role role = kPlain;
  if (last_extractor && extractors[last_extractor].count == count) {
    role = extractors[last_extractor].role = kStereo;
  } else if (last_extractor) {
    role = kMonocularStart;
  }
  extractors[last_extractor = self] = {count, role};
}

HOOK(
  int, extract, (void * self, const ArrayArgument & input, const ArrayArgument & mask,
  std::vector<KeyPoint> & keypoints, const ArrayArgument & output, std::vector<int> & overlap),
  EXTRACT)
{
  if (mode == kStock) {
    return original_extract()(self, input, mask, keypoints, output, overlap);
  }
  std::vector<Point> points = given;
  if (mode == kServed) {
    Mat & image = checked(input);
    if (image.dims != 2 || !image.data || (image.flags & kTypeMask)) {
      give_up("ORB-SLAM3 was given an image that is empty, or is not 8-bit");
    }
    std::unique_lock lock(mutex);
    const Extractor extractor = extractors[self];
    lock.unlock();
    if (!extractor.count) {
      give_up("this ORB-SLAM3 makes its extractor in another way than upstream's");
    }
    const bool is_fisheye = extractor.role == kStereo && overlap.size() == 2 && overlap[1] > 0;
    if (extractor.role == kStereo) {
      compute_pyramid(self, image);
    }
    points = ask_server(image, extractor.count, is_fisheye ? kFisheyePair : extractor.role);
  }
  // Where two fisheyes overlap, ORB-SLAM3 expects the points last.
  const auto shared = std::stable_partition(
    points.begin(), points.end(), [&](const Point & point) {
      return overlap.size() != 2 || point.x < overlap[0] || point.x > overlap[1];
    });
  keypoints.clear();
  for (const Point & point : points) {
    const float size = kPatchSize * std::pow(kScaleFactor, point.octave);
    keypoints.push_back({point.x, point.y, size, 0, point.score, point.octave, -1});
  }
  lend_descriptors(points, checked(output));
  has_extracted = true;
  return shared - points.begin();
}
