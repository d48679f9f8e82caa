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

// A hook that the coupling needs, so that a program which does not reach it is told so.
#define COUPLING(result, name, parameters, symbol) \
  [[maybe_unused]] static const bool listed_##name = list_coupling(symbol); \
  HOOK(result, name, parameters, symbol)

#define STRING "NSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"
#define EXTRACT "_ZN9ORB_SLAM312ORBextractorclERKN2cv11_InputArrayES4_RSt6vectorINS1_8KeyPoint" \
  "ESaIS6_EERKNS1_12_OutputArrayERS5_IiSaIiEE"
#define DISTANCE "_ZN9ORB_SLAM310ORBmatcher18DescriptorDistanceERKN2cv3MatES4_"

void * find_original(const char * symbol);
void * require_original(const char * symbol);
[[noreturn]] void give_up(const std::string & reason);

// Calls a method that takes no argument.
template<class Result>
Result call(void * method, void * object)
{
  return reinterpret_cast<Result (*)(void *)>(method)(object);
}

// The destructor makes it come back through a pointer, as Eigen's vector does.
struct Vector
{
  std::array<float, 3> values;
  ~Vector() {}
};

bool list_coupling(const char * symbol);
void report_unreached_couplings();
void zero_its_new_memory();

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

// Whether tracking gets the second opinions of tracking.cpp.
extern bool recovers;

void forget_extractors();
void forget_keyframes();

// The newest few that are in a map.
std::vector<void *> latest_keyframes(void * map);

// Called while tracking holds the map, so that no correction comes between the poses that it notes.
void note_newest_keyframe();
void note_inserted(void * keyframe);
void note_rescaled(void * map, float scale);
void * current_map();

// Until it has been asked or this is withdrawn, the calling thread takes the map to be mature.
void spare_young_map(bool spares);

// ORB-SLAM3's other threads are correcting the map while one of these lives.
struct Correction
{
  bool counts = true;
  Correction();
  ~Correction();
};

enum Request : int32_t { kImage, kStarted, kUnreached, kFailure, kUnscaledDistances, kAtlas };
enum Role : int32_t { kPlain, kStereo, kMonocularStart, kFisheyePair };
// Returns the server's answer, which is negative for a refusal.
int tell_server(Request kind, const std::string & text, int detail = 0);
std::vector<Point> ask_server(const Mat & image, int count, Role role);
