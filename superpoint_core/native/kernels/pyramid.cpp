#include "pyramid.hpp"

namespace
{

// Means of 2x2 pixels. An odd last row or column is left out.
void halve(const uint8_t * __restrict image, int width, int height, uint8_t * __restrict to)
{
  for (int y = 0; y < height / 2; ++y, image += 2 * width, to += width / 2) {
    for (int x = 0; x < width / 2; ++x) {
      const auto upper = load<uint16_t>(image + 2 * x), lower = load<uint16_t>(image + width + 2 * x);
      to[x] = static_cast<uint16_t>((upper & 255) + (upper >> 8) + (lower & 255) + (lower >> 8) + 2) >> 2;
    }
  }
}

}  // namespace

KERNEL void build_pyramid(const uint8_t * image, int width, int height, int levels, uint8_t * pyramid)
{
  smooth<2>(image, width, height, pyramid);
  for (; levels > 1; --levels, width /= 2, height /= 2) {
    uint8_t * next = pyramid + static_cast<size_t>(width) * height;
    halve(pyramid, width, height, next);
    pyramid = next;
  }
}
ENTRY(build_pyramid);
