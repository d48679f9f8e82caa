#include "pyramid.hpp"

namespace
{

// By (1, 2, 1) each way, so that an image can be read between its pixels. It is at least 2x2, and
// mirrored at its sides.
void smooth(const uint8_t * __restrict image, int width, int height, uint8_t * __restrict to)
{
  std::vector<uint16_t> buffer(width + 2);
  uint16_t * __restrict columns = buffer.data() + 1;
  for (int y = 0; y < height; ++y, image += width, to += width) {
    const uint8_t * above = y ? image - width : image + width;
    const uint8_t * below = y + 1 < height ? image + width : image - width;
    for (int x = 0; x < width; ++x) {
      columns[x] = above[x] + 2 * image[x] + below[x];
    }
    columns[-1] = columns[1], columns[width] = columns[width - 2];
    for (int x = 0; x < width; ++x) {
      to[x] = static_cast<uint16_t>(columns[x - 1] + 2 * columns[x] + columns[x + 1] + 8) >> 4;
    }
  }
}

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
  smooth(image, width, height, pyramid);
  for (; levels > 1; --levels, width /= 2, height /= 2) {
    uint8_t * next = pyramid + static_cast<size_t>(width) * height;
    halve(pyramid, width, height, next);
    pyramid = next;
  }
}
