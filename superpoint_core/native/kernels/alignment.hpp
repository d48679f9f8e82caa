#pragma once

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
  bool fits_warp = false;  // so that the result has a better one
};

// `warp` takes an offset in `source`, which is at least 2x2, to one in `image`.
Alignment align_patch(
  const Image & source, Point centre, const Matrix & warp, const Image & image, Point start,
  const SearchRules & rules = {});

// Alike, near the start, and neither at the image's sides nor masked.
bool is_found(
  const Alignment & result, Point start, const Image & image, const uint8_t * mask,
  const SearchRules & rules = {});

template<class Work>
void for_each_patch(int count, Work work)
{
  share(count, 24, [&](int first, int end) {
      for (int i = first; i < end; ++i) {
        work(i);
      }
    });
}
