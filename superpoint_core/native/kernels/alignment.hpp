#pragma once

#include "images.hpp"
#include "team.hpp"

struct Alignment
{
  Point shift;
  Matrix warp;
  float correlation;
  bool is_round;  // not a line, along which it could lie anywhere
};

// `warp` takes an offset in `source`, which is at least 2x2, to one in `image`. If it `fits_warp`,
// the result has a better one.
Alignment align_patch(
  const Image & source, Point centre, const Matrix & warp, const Image & image, Point start,
  bool fits_warp);

// Alike, near the start, and neither at the image's sides nor masked.
bool is_found(const Alignment & result, Point start, const Image & image, const uint8_t * mask);

template<class Work>
void for_each_patch(int count, Work work)
{
  share(count, 24, [&](int first, int end) {
      for (int i = first; i < end; ++i) {
        work(i);
      }
    });
}
