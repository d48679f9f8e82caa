#pragma once

#include "simd.hpp"

// Grey bytes. Beyond its sides, the outermost pixels repeat.
struct Image
{
  const uint8_t * pixels;
  int width, height;

  // Bilinear.
  Floats at(Floats x, Floats y) const
  {
    x = clamped(x, 0, width - 1), y = clamped(y, 0, height - 1);
    const Ints left = truncated(min(x, all(width - 2))), top = truncated(min(y, all(height - 2)));
    const Floats across = x - to_floats(left), down = y - to_floats(top);
    // Four bytes are read where two are needed, on the side that is sure to be in the image.
    const Ints offsets = top * width + left;
    const Ints above = gather(pixels, offsets), below = gather(pixels + width - 2, offsets);
    const auto byte = [](Ints words, int index) {return to_floats(words >> 8 * index & 255);};
    const Floats upper = byte(above, 0) + across * (byte(above, 1) - byte(above, 0));
    const Floats lower = byte(below, 2) + across * (byte(below, 3) - byte(below, 2));
    return upper + down * (lower - upper);
  }

  bool holds(int left, int top, int columns, int rows) const
  {
    return left >= 0 && top >= 0 && left + columns <= width && top + rows <= height;
  }

  // What `window` will need, if it is in place. Its rows are at most a cache line long.
  __attribute__((always_inline)) void prefetch(Point corner, int columns, int rows) const
  {
    const int left = clamped(corner.x, 0, width), top = clamped(corner.y, 0, height);
    if (holds(left, top, columns, rows)) {
      const uint8_t * row = pixels + static_cast<size_t>(top) * width + left;
      for (int y = 0; y < rows; ++y, row += width) {
        __builtin_prefetch(row), __builtin_prefetch(row + columns - 1);
      }
    }
  }

  void copy(int left, int top, int columns, int rows, uint8_t * to) const
  {
    if (holds(left, top, columns, rows)) {
      for (int y = top; y < top + rows; ++y, to += columns) {
        std::memcpy(to, pixels + static_cast<size_t>(y) * width + left, columns);
      }
      return;
    }
    const int before = std::clamp(-left, 0, columns), end = std::clamp(width - left, before, columns);
    for (int y = top; y < top + rows; ++y, to += columns) {
      const uint8_t * row = pixels + static_cast<size_t>(std::clamp(y, 0, height - 1)) * width;
      std::fill(to, to + before, row[0]);
      std::copy_n(row + std::clamp(left, 0, width), end - before, to + before);
      std::fill(to + end, to + columns, row[width - 1]);
    }
  }

  struct Window
  {
    const uint8_t * pixels;
    ptrdiff_t stride;
  };

  // In place, or else copied to `spare` if it reaches beyond the sides.
  Window window(int left, int top, int columns, int rows, uint8_t * spare) const
  {
    if (holds(left, top, columns, rows)) {
      return {pixels + static_cast<size_t>(top) * width + left, width};
    }
    copy(left, top, columns, rows, spare);
    return {spare, columns};
  }
};
