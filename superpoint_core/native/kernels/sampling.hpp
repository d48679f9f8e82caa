// Reads an image bilinearly on an affine grid, into fixed point.
#pragma once

#include "fixed_point.hpp"
#include "images.hpp"

constexpr int kSampledColumns = 14, kSampledStride = 16;

// For any warp, and beyond the image's sides. `corner` is the first sample's place.
inline void gather_samples(
  const Image & source, Point corner, const Matrix & warp, int rows, int stride, int16_t * to)
{
  using Narrow = int16_t __attribute__((vector_size(2 * kLanes)));
  for (int at = 0; at < rows * kSampledStride; at += kLanes) {
    const Floats x = to_floats(lane_numbers() + at % kSampledStride);
    const float y = at / kSampledStride;
    const Floats grey =
      source.at(corner.x + warp.xy * y + warp.xx * x, corner.y + warp.yy * y + warp.yx * x);
    store(to + at / kSampledStride * stride + at % kSampledStride, __builtin_convertvector(truncated(grey * (1 << kGreyBits) + 0.5f), Narrow));
  }
}

// The same, several times as fast, where each eight samples of a row lie within 16 columns of the
// image. False if they do not.
inline bool look_up_samples(
  const Image & source, Point corner, const Matrix & warp, int rows, int stride, int16_t * to)
{
#if defined(HAS_BYTE_LOOKUP)
  constexpr int kBits = 9, kOne = 1 << kBits, kLast = kSampledColumns - 1;  // places are in fixed point too
  constexpr float kSpare = 0.02f;  // px, for their rounding
  const auto low = [](float step, int steps) {return std::min(step * steps, 0.f);};
  const float rise = std::abs(warp.yx) * kLast, span = 7 * warp.xx + std::abs(warp.xy) * (rows - 1);
  const float left = corner.x + low(warp.xy, rows - 1) - kSpare;
  const float top = corner.y + low(warp.yx, kLast) - kSpare;
  const bool fits = warp.xx > 0 && span < 13.9f && warp.yy > 0 && warp.yy < 2 && rise < 6 &&
    left >= 0 && left + span + 6 * warp.xx + 2 < source.width && source.width >= 16 &&
    top >= 0 && top + warp.yy * (rows - 1) + rise + 4 < source.height;
  if (!fits) {
    return false;
  }
  const int lefts[] = {static_cast<int>(left), static_cast<int>(left + 8 * warp.xx)};
  const int first_row = top, crossed = static_cast<int>(rise + 2 * kSpare) + 3;
  const uint8_t * origin = source.pixels + static_cast<size_t>(first_row) * source.width;
  int16_t xs[kSampledStride], ys[kSampledStride];
  for (int i = 0; i < kSampledStride; ++i) {
    const float along = std::min(i, kLast), own_left = i < 8 ? lefts[0] : lefts[1];
    xs[i] = static_cast<int>((corner.x - own_left + warp.xx * along) * kOne + 4.5f);
    ys[i] = static_cast<int>((corner.y - first_row + warp.yx * along) * kOne + 0.5f);
  }
  const int lowest = std::min(ys[0], ys[kLast]);
  const int step_x = std::lrint(warp.xy * (kOne << 8)), step_y = std::lrint(warp.yy * (kOne << 8));
  for (int row = 0; row < rows; ++row) {
    const int down = (row * step_y + 128) >> 8, above = (lowest + down) >> kBits;
    for (int column = 0; column < kSampledStride; column += kRun) {
      const uint8_t * from[] = {origin + lefts[column / 8], origin + lefts[1]};
      const Run x = load<Run>(xs + column) + run_of((row * step_x + 128) >> 8);
      const Run place = x >> kBits, across = (x & (kOne - 1)) >> (kBits - 6);
      Run y = load<Run>(ys + column) + run_of(down - above * kOne), total{};
      for (int index = above; index < above + crossed; ++index, y -= kOne) {
        const Run nearness = kOne - (y < 0 ? -y : y);
        const Run share = (nearness > 0 ? nearness : Run{}) << (15 + kGreyBits - 6 - kBits);
        total += scaled(between_bytes(from, index * source.width, place, across), share);
      }
      store(to + row * stride + column, total);
    }
  }
  return true;
#else
  return false;
#endif
}

// Up to 14 `rows`, `stride` apart. Each writes 16 values, of which the first 14 are samples.
inline void sample_grid(
  const Image & source, Point corner, const Matrix & warp, int rows, int stride, int16_t * to)
{
  if (!look_up_samples(source, corner, warp, rows, stride, to)) {
    gather_samples(source, corner, warp, rows, stride, to);
  }
}
