// Finds the hooks that a program cannot reach: a fork may lack a function, and a compiler may have
// bound its calls directly.
#include <cxxabi.h>

#include <cstdlib>
#include <set>
#include <string_view>

#include "hooks.hpp"
#include "imports.hpp"

namespace
{

std::set<std::string_view> & couplings()
{
  static std::set<std::string_view> symbols;
  return symbols;
}

std::string plain_name(std::string_view symbol)
{
  char * declaration = abi::__cxa_demangle(symbol.data(), nullptr, nullptr, nullptr);
  const std::string name = declaration ? declaration : symbol.data();
  std::free(declaration);
  const size_t start = name.find("::") + 2;
  return name.substr(start, name.find('(') - start);
}

}  // namespace

bool list_coupling(const char * symbol) {return couplings().insert(symbol).second;}

void report_unreached_couplings()
{
  auto unreached = couplings();
  for_each_loaded_file(
    [&](const dl_phdr_info & file) {
      if (!holds(file, reinterpret_cast<void *>(&list_coupling))) {
        for_each_import(file, [&](const Import & import) {unreached.erase(import.symbol);});
      }
    });
  if (unreached.count(DISTANCE) && find_original(DISTANCE)) {
    tell_server(kUnscaledDistances, "");
  }
  std::string names;
  for (const auto symbol : unreached) {
    names += plain_name(symbol) + " ";
  }
  if (!names.empty()) {
    tell_server(kUnreached, names);
  }
}
