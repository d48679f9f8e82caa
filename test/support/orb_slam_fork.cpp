// Stands in for a fork of ORB-SLAM3: a few functions under their names, which print what they get.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

namespace cv
{
struct Mat
{
  int flags = 0, dims = 2, rows, cols;
  unsigned char * data, * unused[5];
  int * sizes = &rows;
  size_t * steps = own_steps, own_steps[2] = {static_cast<size_t>(cols), 1};
};
struct _InputArray {int flags; Mat * mat;};
struct _OutputArray {int flags; Mat * mat;};
struct KeyPoint {float values[7];};
}

template<class Value>
Value next(FILE * file)
{
  Value value{};
  return std::fread(&value, sizeof value, 1, file) ? value : Value{};
}

struct Centre {unsigned char bytes[32];};

namespace DBoW2
{
struct FORB;
template<class, class>
struct TemplatedVocabulary
{
  bool loadFromBinFile(const std::string & path) {return print(path, true);}
  bool loadFromBinaryFile(const std::string & path) {return print(path, false);}

  bool print(const std::string & path, bool is_bin)
  {
    FILE * file = std::fopen(path.c_str(), "rb");
    std::fseek(file, is_bin ? 0 : 8, SEEK_SET);
    const int branching = next<int>(file), levels = next<int>(file);
    std::printf("%d %d\n", branching, levels);
    std::fseek(file, 8, SEEK_CUR);
    for (int parent = next<int>(file); !std::feof(file); parent = next<int>(file)) {
      bool is_word = is_bin && next<bool>(file);
      const Centre centre = next<Centre>(file);
      const double weight = is_bin ? next<double>(file) : next<float>(file);
      is_word = is_bin ? is_word : next<bool>(file);
      std::printf("%d %d %d %d %f\n", parent, is_word, centre.bytes[0], centre.bytes[31], weight);
    }
    return true;
  }
};
}

namespace ORB_SLAM3
{
struct ORBextractor
{
  ORBextractor(int, float, int, int, int);
  int operator()(
    const cv::_InputArray &, const cv::_InputArray &, std::vector<cv::KeyPoint> &,
    const cv::_OutputArray &, std::vector<int> &);
};
ORBextractor::ORBextractor(int, float, int, int, int) {}
int ORBextractor::operator()(
  const cv::_InputArray &, const cv::_InputArray &, std::vector<cv::KeyPoint> &,
  const cv::_OutputArray &, std::vector<int> &) {return 0;}

struct ORBmatcher {static int DescriptorDistance(const cv::Mat &, const cv::Mat &);};
int ORBmatcher::DescriptorDistance(const cv::Mat &, const cv::Mat &) {return 76;}
}

using Vocabulary = DBoW2::TemplatedVocabulary<cv::Mat, DBoW2::FORB>;
#ifdef BIN_FILE
auto volatile load = &Vocabulary::loadFromBinFile;
#else
auto volatile load = &Vocabulary::loadFromBinaryFile;
#endif

extern "C" int run()
{
  (Vocabulary().*load)("words.bin");
  static unsigned char pixels[64 * 64], zeros[32], ones[32] = {15};
  std::memset(ones + 1, 255, 9);
  cv::Mat image{0, 2, 64, 64, pixels}, found{}, first{0, 2, 1, 32, zeros}, second{0, 2, 1, 32, ones};
  std::vector<cv::KeyPoint> keypoints;
  std::vector<int> overlap;
  ORB_SLAM3::ORBextractor(100, 1.2, 8, 20, 7)({1 << 16, &image}, {}, keypoints, {1 << 16, &found}, overlap);

  struct Object {long members[8];};
  Object * volatile object = new Object{{1, 1, 1, 1, 1, 1, 1, 1}};
  delete object;
  object = new Object;
  void * volatile untouched = std::malloc(256 << 20);
  long pages = 0, resident = 0;
  const int read = std::fscanf(std::fopen("/proc/self/statm", "r"), "%ld %ld", &pages, &resident);
  const int distance = ORB_SLAM3::ORBmatcher::DescriptorDistance(first, second);
  std::printf("%d %ld %ld\n", distance, object->members[7], resident * 4096 >> 20);
  return read != 2 || !untouched;
}
