// Reads ELF's relocation tables, in the form that x86-64 and aarch64 share.
#include "imports.hpp"

#include <unistd.h>

#include <map>

void for_each_loaded_file(const std::function<void(const dl_phdr_info &)> & visit)
{
  auto visitor = visit;
  dl_iterate_phdr(
    [](dl_phdr_info * file, size_t, void * each) {
      (*static_cast<decltype(visitor) *>(each))(*file);
      return 0;
    }, &visitor);
}

bool holds(const dl_phdr_info & file, const void * address)
{
  const auto offset = reinterpret_cast<ElfW(Addr)>(address) - file.dlpi_addr;
  for (int i = 0; i < file.dlpi_phnum; ++i) {
    const auto & segment = file.dlpi_phdr[i];
    if (segment.p_type == PT_LOAD && offset - segment.p_vaddr < segment.p_memsz) {
      return true;
    }
  }
  return false;
}

void for_each_import(const dl_phdr_info & file, const std::function<void(const Import &)> & visit)
{
  const ElfW(Addr) base = file.dlpi_addr, page_mask = -sysconf(_SC_PAGESIZE);
  ElfW(Addr) sealed_start = 0, sealed_end = 0;
  std::map<long, ElfW(Addr)> tags;
  for (int i = 0; i < file.dlpi_phnum; ++i) {
    const auto & segment = file.dlpi_phdr[i];
    const ElfW(Addr) start = base + segment.p_vaddr;
    if (segment.p_type == PT_GNU_RELRO) {
      sealed_start = start & page_mask;
      sealed_end = (start + segment.p_memsz) & page_mask;
    } else if (segment.p_type == PT_DYNAMIC) {
      for (auto * entry = reinterpret_cast<const ElfW(Dyn) *>(start); entry->d_tag; ++entry) {
        tags[entry->d_tag] = entry->d_un.d_ptr;
      }
    }
  }
  // The loader has added the base to these in most files, but not in all.
  const auto address = [&](long tag) {return tags[tag] + (tags[tag] < base ? base : 0);};
  const auto * symbols = reinterpret_cast<const ElfW(Sym) *>(address(DT_SYMTAB));
  const auto * names = reinterpret_cast<const char *>(address(DT_STRTAB));
  for (const auto & [table, size] : {std::pair{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}}) {
    const auto * relocations = reinterpret_cast<const ElfW(Rela) *>(address(table));
    for (size_t i = 0; i < tags[size] / sizeof *relocations; ++i) {
      const ElfW(Addr) slot = base + relocations[i].r_offset;
      if (const auto index = ELF64_R_SYM(relocations[i].r_info)) {
        const bool is_sealed = sealed_start <= slot && slot < sealed_end;
        visit({names + symbols[index].st_name, reinterpret_cast<void **>(slot), is_sealed});
      }
    }
  }
}
