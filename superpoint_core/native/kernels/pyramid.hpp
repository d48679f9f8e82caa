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

// By (1, kMiddle, 1) each way, so that an image can be read between its pixels. It is at least 2x2,
// and mirrored at its sides.
template<int kMiddle>
void smooth(const uint8_t * __restrict image, int width, int height, uint8_t * __restrict to)
{
  constexpr uint16_t kTotal = (kMiddle + 2) * (kMiddle + 2);
  std::vector<uint16_t> buffer(width + 2);
  uint16_t * __restrict columns = buffer.data() + 1;
  for (int y = 0; y < height; ++y, image += width, to += width) {
    const uint8_t * above = y ? image - width : image + width;
    const uint8_t * below = y + 1 < height ? image + width : image - width;
    for (int x = 0; x < width; ++x) {
      columns[x] = above[x] + kMiddle * image[x] + below[x];
    }
    columns[-1] = columns[1], columns[width] = columns[width - 2];
    for (int x = 0; x < width; ++x) {
      const uint16_t sum = columns[x - 1] + kMiddle * columns[x] + columns[x + 1] + kTotal / 2;
      to[x] = sum / kTotal;
    }
  }
}
