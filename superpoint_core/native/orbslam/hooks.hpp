// Loaded before ORB-SLAM3, this library's functions take the place of those with the same linker
// name. It includes nothing of ORB-SLAM3 or OpenCV and knows no class of the first by its layout.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#define EXPORT __attribute__((visibility("default")))

// Defines `name` in place of `symbol`, and `original_name()`, which gives what it replaces.
#define HOOK(result, name, parameters, symbol) \
  EXPORT result name parameters __asm__(symbol); \
  [[maybe_unused]] static auto original_##name() \
  { \
    static const auto found = reinterpret_cast<decltype(&name)>(require_original(symbol)); \
    return found; \
  } \
  result name parameters

void * find_original(const char * symbol);
void * require_original(const char * symbol);
[[noreturn]] void give_up(const std::string & reason);

// As OpenCV 3 and 4 lay them out.
struct KeyPoint
{
  float x, y, size, angle, response;
  int octave, class_id;
};

struct Mat
{
  int flags, dims, rows, cols;
  uint8_t * data, * start, * end, * limit;
  void * allocator, * owner;
  int * sizes;
  size_t * steps, own_steps[2];
};

struct ArrayArgument
{
  int flags;
  Mat * mat;
};

constexpr int kDescriptorBytes = 32;
constexpr int kMostKeypoints = 20000;

// What Python sends for each point.
struct Point
{
  float x, y, score;
  int32_t octave;
  uint8_t descriptor[kDescriptorBytes];
};

// kStock leaves features and matching as they are. kGiven takes the points that this process has
// handed over, and kServed asks `superpoint orbslam` for each image's.
enum Mode { kStock, kGiven, kServed };
extern Mode mode;

// Newest first. ORB-SLAM3 never frees a keyframe.
extern std::array<void *, 3> latest_keyframes;

// Notes the newest one's pose. Called while tracking holds the map, so no correction intervenes.
void note_reference_keyframe();

enum Request : int32_t { kImage, kStarted, kNotice, kFailure };
enum Role : int32_t { kPlain, kStereo, kMonocularStart };
void tell_server(Request kind, const std::string & text);
std::vector<Point> ask_server(const Mat & image, int count, Role role);
