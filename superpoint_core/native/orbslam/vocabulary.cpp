// Puts our vocabulary in the place of the program's, and keeps atlases of other features out.
#include <unistd.h>

#include <cstdlib>
#include <filesystem>

#include "hooks.hpp"

#define LOAD(function) "_ZN5DBoW219TemplatedVocabularyIN2cv3MatENS_4FORBEE" function "ERK" STRING

namespace
{

// The server has written the vocabulary once for each, as 0, 1 and 2 in its folder.
enum Loader { kText, kBinaryFile, kBinFile };
constexpr const char * kLoaders[] = {
  LOAD("16loadFromTextFile"), LOAD("18loadFromBinaryFile"), LOAD("15loadFromBinFile")};

constexpr int kUnsignedAtlas = 1;  // the server's answer for one that an earlier release saved
thread_local bool is_loading_atlas = false, is_unsigned = false, has_compared = false;

std::string from_server(const char * variable)
{
  const char * value = std::getenv(variable);
  return value ? value : "";
}

bool load(Loader loader, void * vocabulary, std::string path)
{
  zero_its_new_memory();
  if (mode == kServed) {
    // Forks' binary layouts differ, but a build that never calls the text loader has none.
    loader = find_original(kLoaders[kText]) ? kText : loader;
    tell_server(kStarted, std::filesystem::current_path() / path, loader);
    report_unreached_couplings();
    forget_extractors();
    forget_keyframes();
    path = from_server("SUPERPOINT_ORBSLAM_VOCABULARY") + "/" + std::to_string(loader);
  }
  using Load = bool (*)(void *, const std::string &);
  return reinterpret_cast<Load>(require_original(kLoaders[loader]))(vocabulary, path);
}

// No function that we can replace is given its name.
std::string open_atlas()
{
  std::error_code ignored;
  for (const auto & file : std::filesystem::directory_iterator("/proc/self/fd", ignored)) {
    const auto path = std::filesystem::read_symlink(file, ignored);
    if (path.extension() == ".osa") {
      return path;
    }
  }
  return "";
}

}  // namespace

HOOK(bool, load_text, (void * vocabulary, const std::string & path), LOAD("16loadFromTextFile"))
{
  return load(kText, vocabulary, path);
}

HOOK(bool, load_binary, (void * vocabulary, const std::string & path), LOAD("18loadFromBinaryFile"))
{
  return load(kBinaryFile, vocabulary, path);
}

HOOK(bool, load_bin, (void * vocabulary, const std::string & path), LOAD("15loadFromBinFile"))
{
  return load(kBinFile, vocabulary, path);
}

// ORB-SLAM3 stores this in an atlas and compares it on loading, so the stock system refuses ours.
HOOK(
  std::string, checksum, (void * system, std::string path, int type),
  "_ZN9ORB_SLAM36System17CalculateCheckSumE" STRING "i")
{
  has_compared = true;
  if (mode != kServed || is_unsigned) {
    return original_checksum()(system, path, type);
  }
  return from_server("SUPERPOINT_ORBSLAM_SIGNATURE");
}

// Called when the file has been opened, and before any map is read from it.
HOOK(void, make_empty_atlas, (void * atlas), "_ZN9ORB_SLAM35AtlasC1Ev")
{
  if (const auto path = is_loading_atlas ? open_atlas() : ""; !path.empty()) {
    const int answer = tell_server(kAtlas, path);
    if (answer < 0) {
      _exit(1);
    }
    is_unsigned = answer == kUnsignedAtlas;
  }
  original_make_empty_atlas()(atlas);
}

HOOK(bool, load_atlas, (void * system, int type), "_ZN9ORB_SLAM36System9LoadAtlasEi")
{
  is_loading_atlas = mode == kServed;
  has_compared = false;
  const bool is_loaded = original_load_atlas()(system, type);
  if (is_loading_atlas && !is_loaded && has_compared) {
    give_up("its atlas was made with other features or another vocabulary: map the place again");
  }
  is_loading_atlas = is_unsigned = false;
  return is_loaded;
}
