// The functions that a loaded file reaches through the dynamic linker, which alone can be replaced.
#pragma once

#include <link.h>

#include <functional>

struct Import
{
  const char * symbol;
  void ** slot;  // holds the function's address
  bool is_read_only;
};

void for_each_loaded_file(const std::function<void(const dl_phdr_info &)> & visit);
bool holds(const dl_phdr_info & file, const void * address);
void for_each_import(const dl_phdr_info & file, const std::function<void(const Import &)> & visit);
