#pragma once

#include <new>

#include "images.hpp"
#include "thread_pool.hpp"

struct Alignment
{
  Point shift;
  Matrix warp;
  float correlation;
  bool is_well_conditioned;  // not a line, along which it could lie anywhere
};

struct SearchRules
{
  float pull = 0.002f;  // towards the start, as a share of the patch's hold on its place
  float least_correlation = 0.75f;
  float farthest = 3;  // px from the start
};

// Where to look for a patch. `warp` takes an offset in `source`, which is at least 2x2, to one in
// `image`.
struct Sought
{
  Image source;
  Point centre;
  Matrix warp;
  Image image;
  Point start;
  bool fits_warp = false;  // so that the result has a better one
  const uint8_t * upcoming = nullptr;  // what a later patch will read, to be fetched meanwhile
};

constexpr int kBatch = 12, kUpcomingBytes = 640;

// Up to a batch of patches. They go in step: each one's work is a long chain of sums and roots,
// whose waits the next one fills.
void align_batch(const Sought * sought, int count, const SearchRules & rules, Alignment * results);

// Alike, near the start, and neither at the image's sides nor masked.
bool is_found(
  const Alignment & result, Point start, const Image & image, const uint8_t * mask,
  const SearchRules & rules = {});

// `seek(i)` says where to look for each of `count` patches, and `take(i, result)` gets what was found.
template<class Seek, class Take>
void align_each(int count, const SearchRules & rules, Seek seek, Take take)
{
  share(count, 2 * kBatch, [&](int first, int end) {
      for (; first < end; first += kBatch) {
        const int size = std::min(kBatch, end - first);
        Sought sought[kBatch];
        Alignment results[kBatch];
        for (int i = 0; i < size; ++i) {
          new (sought + i) Sought(seek(first + i));  // in place: a copy would wait for its stores
        }
        align_batch(sought, size, rules, results);
        for (int i = 0; i < size; ++i) {
          take(first + i, results[i]);
        }
      }
    });
}
