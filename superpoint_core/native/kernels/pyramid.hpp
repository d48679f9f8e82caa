// A smoothed image and its halvings, one after the other in one buffer.
#pragma once

#include "images.hpp"

inline Image pyramid_level(const uint8_t * pyramid, int width, int height, int level)
{
  for (; level > 0; --level, width /= 2, height /= 2) {
    pyramid += static_cast<size_t>(width) * height;
  }
  return {pyramid, width, height};
}

inline Point at_level(Point point, int level)
{
  const float scale = 1.f / (1 << level), offset = scale / 2 - 0.5f;
  return scale * point + Point{offset, offset};
}
