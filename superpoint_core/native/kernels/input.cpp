// The first step of the trimmed network: an image, standardised. It is first extended to the padded
// size by repeating its last row and column.
#include "simd.hpp"

namespace
{

struct Standard
{
  float mean, gain;
};

Standard standard_of(
  const uint8_t * image, int width, int height, int padded_width, int padded_height,
  float variance_floor)
{
  uint64_t total = 0, squares = 0;
  for (int y = 0; y < padded_height; ++y) {
    const uint8_t * row = image + static_cast<size_t>(std::min(y, height - 1)) * width;
    const uint32_t last = row[width - 1], repeats = padded_width - width;
    uint32_t row_total = last * repeats, row_squares = last * last * repeats;
    for (int x = 0; x < width; ++x) {
      row_total += row[x];
      row_squares += row[x] * row[x];
    }
    total += row_total;
    squares += row_squares;
  }
  const double count = static_cast<double>(padded_width) * padded_height, exact = total / count;
  const float variance = squares / count - exact * exact + variance_floor * 255 * 255;
  return {static_cast<float>(exact), 1 / std::sqrt(variance)};
}

}  // namespace

// In integers, `unit` to a standard deviation. The rows of `to` are `stride` apart.
KERNEL void standardised_shorts(
  const uint8_t * __restrict image, int width, int height, int padded_width, int padded_height,
  float variance_floor, float unit, int16_t * __restrict to, int stride)
{
  const auto [mean, gain] =
    standard_of(image, width, height, padded_width, padded_height, variance_floor);
  const float slope = gain * unit, offset = 32768.5f - mean * slope;  // above zero, truncation rounds
  for (int y = 0; y < padded_height; ++y, to += stride) {
    const uint8_t * row = image + static_cast<size_t>(std::min(y, height - 1)) * width;
    for (int x = 0; x < width; ++x) {
      to[x] = static_cast<int>(row[x] * slope + offset) - 32768;
    }
    std::fill(to + width, to + padded_width, to[width - 1]);
  }
}
ENTRY(standardised_shorts);

// With a margin of two zeros, as 4x4 blocks: (height / 4 + 1, width / 4 + 1, 16) of the padded size.
KERNEL void standardised_blocks(
  const uint8_t * image, int width, int height, int padded_width, int padded_height,
  float variance_floor, float * blocks)
{
  const auto [mean, gain] =
    standard_of(image, width, height, padded_width, padded_height, variance_floor);
  const int span = padded_width + 4;
  std::vector<float> rows(4 * span);
  for (int top = -2; top < padded_height; top += 4) {
    for (int y = top; y < top + 4; ++y) {
      float * values = &rows[(y - top) * span + 2];
      if (y < 0 || y >= padded_height) {
        std::fill_n(values, padded_width, 0.f);
        continue;
      }
      const uint8_t * row = image + static_cast<size_t>(std::min(y, height - 1)) * width;
      for (int x = 0; x < width; ++x) {
        values[x] = (row[x] - mean) * gain;
      }
      std::fill(values + width, values + padded_width, values[width - 1]);
    }
    for (int x = 0; x < span; x += 4) {
      for (int y = 0; y < 4; ++y, blocks += 4) {
        std::memcpy(blocks, &rows[y * span + x], 4 * sizeof(float));
      }
    }
  }
}
ENTRY(standardised_blocks);
