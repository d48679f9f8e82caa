#pragma once

#include "simd.hpp"

// The cell (x, y) of a map with its channels last, once that is enlarged twice, bilinearly.
class Enlarged
{
public:
  Enlarged(const float * map, int width, int height, int channels, int x, int y)
  {
    const auto cell = [&](int row, int column) {
        return map + (static_cast<size_t>(row) * width + column) * channels;
      };
    const int other_y = std::clamp(y / 2 + y % 2 * 2 - 1, 0, height - 1);
    const int other_x = std::clamp(x / 2 + x % 2 * 2 - 1, 0, width - 1);
    near_ = cell(y / 2, x / 2), beside_ = cell(y / 2, other_x);
    below_ = cell(other_y, x / 2), far_ = cell(other_y, other_x);
  }

  Floats at(int k) const
  {
    return 0.5625f * load(near_ + k) + 0.1875f * (load(beside_ + k) + load(below_ + k)) +
           0.0625f * load(far_ + k);
  }

private:
  const float * near_, * beside_, * below_, * far_;
};
