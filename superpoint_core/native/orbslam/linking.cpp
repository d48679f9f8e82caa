// Finds ORB-SLAM3's own functions behind ours.
#include <dlfcn.h>
#include <link.h>
#include <unistd.h>

#include <cstdio>

#include "hooks.hpp"

// RTLD_NEXT would miss a library that was loaded privately, as Python loads its modules.
void * find_original(const char * symbol)
{
  std::vector<std::string> libraries;
  dl_iterate_phdr(
    [](dl_phdr_info * info, size_t, void * names) {
      static_cast<std::vector<std::string> *>(names)->push_back(info->dlpi_name);
      return 0;
    }, &libraries);
  Dl_info ours, theirs;
  dladdr(reinterpret_cast<void *>(&find_original), &ours);
  for (const auto & name : libraries) {
    void * library = name.empty() ? nullptr : dlopen(name.c_str(), RTLD_LAZY | RTLD_NOLOAD);
    void * found = library ? dlsym(library, symbol) : nullptr;
    if (found && dladdr(found, &theirs) && theirs.dli_fbase != ours.dli_fbase) {
      return found;
    }
  }
  return nullptr;
}

void * require_original(const char * symbol)
{
  void * found = find_original(symbol);
  if (!found) {
    give_up(std::string("this ORB-SLAM3 differs from upstream's: it has no function ") + symbol);
  }
  return found;
}

void give_up(const std::string & reason)
{
  std::fprintf(stderr, "superpoint: %s\n", reason.c_str());
  tell_server(kFailure, reason);
  _exit(1);
}
