// Whether ORB-SLAM3 relocalises depends on members that it never sets, so we zero its objects.
// Only its own library's calls are redirected: the rest of the program allocates as it did.
#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <map>
#include <new>
#include <string_view>

#include "hooks.hpp"
#include "imports.hpp"

namespace
{

// Larger blocks are buffers, which writing to would make resident.
constexpr size_t kLargestObject = 1 << 16;

void * zeroed(void * block, size_t size)
{
  return block && size <= kLargestObject ? std::memset(block, 0, size) : block;
}

void * zeroed_malloc(size_t size) {return zeroed(std::malloc(size), size);}
void * zeroed_new(size_t size) {return zeroed(operator new(size), size);}

void * zeroed_aligned_new(size_t size, std::align_val_t alignment)
{
  return zeroed(operator new(size, alignment), size);
}

void redirect(const Import & import, void * function)
{
  const long size = sysconf(_SC_PAGESIZE);
  void * page = reinterpret_cast<void *>(reinterpret_cast<uintptr_t>(import.slot) & -size);
  if (import.is_read_only && mprotect(page, size, PROT_READ | PROT_WRITE)) {
    tell_server(kUnreached, import.symbol);
    return;
  }
  *import.slot = function;
  if (import.is_read_only) {
    mprotect(page, size, PROT_READ);
  }
}

}  // namespace

void zero_its_new_memory()
{
  const std::map<std::string_view, void *> allocators{
    {"malloc", reinterpret_cast<void *>(&zeroed_malloc)},  // Eigen's `new` calls it
    {"_Znwm", reinterpret_cast<void *>(&zeroed_new)},
    {"_ZnwmSt11align_val_t", reinterpret_cast<void *>(&zeroed_aligned_new)}};
  const void * its_code = require_original(EXTRACT);
  for_each_loaded_file(
    [&](const dl_phdr_info & file) {
      if (holds(file, its_code)) {
        for_each_import(
          file, [&](const Import & import) {
            if (const auto found = allocators.find(import.symbol); found != allocators.end()) {
              redirect(import, found->second);
            }
          });
      }
    });
}
