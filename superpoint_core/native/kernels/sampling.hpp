// Reads an image bilinearly on an affine grid, into fixed point.
#pragma once

#include "fixed_point.hpp"
#include "images.hpp"

constexpr int kSampledColumns = 14;

// For any warp, and beyond the image's sides. `corner` is the first sample's place.
inline void gather_samples(
  const Image & source, Point corner, const Matrix & warp, int rows, int16_t * to)
{
  using Narrow = int16_t __attribute__((vector_size(2 * kLanes)));
  for (int at = 0; at < rows * kPatchStride; at += kLanes) {
    const Floats x = to_floats(lane_numbers() + at % kPatchStride);
    const float y = at / kPatchStride;
    const Floats grey =
      source.at(corner.x + warp.xy * y + warp.xx * x, corner.y + warp.yy * y + warp.yx * x);
    store(to + at, __builtin_convertvector(truncated(grey * (1 << kGreyBits) + 0.5f), Narrow));
  }
}

// The same, several times as fast, where each eight samples of a row lie within 16 columns of the
// image. False if they do not.
inline bool look_up_samples(
  const Image & source, Point corner, const Matrix & warp, int rows, int16_t * to)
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
  const int first_row = top, crossed = rise ? static_cast<int>(rise + 2 * kSpare) + 3 : 2;
  const uint8_t * origin = source.pixels + static_cast<size_t>(first_row) * source.width;
  int16_t xs[kPatchStride], ys[kPatchStride];
  for (int i = 0; i < kPatchStride; ++i) {
    const float along = std::min(i, kLast), own_left = i < 8 ? lefts[0] : lefts[1];
    xs[i] = static_cast<int>((corner.x - own_left + warp.xx * along) * kOne + 4.5f);
    ys[i] = static_cast<int>((corner.y - first_row + warp.yx * along) * kOne + 0.5f);
  }
  const int lowest = std::min(ys[0], ys[kLast]);
  const int step_x = std::lrint(warp.xy * (kOne << 8)), step_y = std::lrint(warp.yy * (kOne << 8));
  for (int row = 0; row < rows; row += kRunRows) {
    const auto own = [&](int within) {return std::min(row + within, rows - 1);};
    const auto down = [&](int within) {return (own(within) * step_y + 128) >> 8;};
    const auto above = [&](int within) {return (lowest + down(within)) >> kBits;};
    for (int column = 0; column < kPatchStride; column += kRunColumns) {
      const uint8_t * from[kRun / 8];
      for (int part = 0; part < kRun / 8; ++part) {
        from[part] = origin + above(part / 2) * source.width + lefts[column / 8 + part % 2];
      }
      const Run x = in_each_row(xs + column) + by_row([&](int i) {return (own(i) * step_x + 128) >> 8;});
      const Run place = x >> kBits, across = (x & (kOne - 1)) >> (kBits - 6);
      Run y = in_each_row(ys + column) + by_row([&](int i) {return down(i) - above(i) * kOne;}), total{};
      for (int index = 0; index < crossed; ++index, y -= kOne) {
        const Run nearness = kOne - (y < 0 ? -y : y);
        const Run share = (nearness > 0 ? nearness : Run{}) << (15 + kGreyBits - 6 - kBits);
        total += scaled(between_bytes(from, index * source.width, place, across), share);
      }
      store(to + row * kPatchStride + column, total);
    }
  }
  return true;
#else
  return false;
#endif
}

// Calls `visit(at, run)` for the runs of a patch that lies so far `within` the first of the `pixels`.
// It reads `kShiftedRim` rows and a column more.
constexpr int kShiftedRim = 3;

template<class Visit>
inline void for_shifted_runs(Image::Window pixels, Point within, int rows, Visit visit)
{
  const Run across = run_of(fraction(within.x)), down = run_of(fraction(within.y));
  for (int column = 0; column < kPatchStride; column += kRunColumns) {
    const auto run = [&](int row) {
        const uint8_t * from = pixels.pixels + row * pixels.stride + column;
        const Run near = load_grey(from, pixels.stride);
        return near + scaled(load_grey(from + 1, pixels.stride) - near, across);
      };
    Run upper = run(0);
#pragma GCC unroll 6
    for (int row = 0; row < rows; row += kRunRows) {
      const Run next = run(row + kRunRows);
      visit(row * kPatchStride + column, upper + scaled(row_on(upper, next) - upper, down));
      upper = next;
    }
  }
}

// As `gather_samples`, fastest of all, where the warp is none. False near the image's sides.
inline bool shift_samples(const Image & source, Point corner, int rows, int16_t * to)
{
  if (!(corner.x >= 0 && corner.x < source.width - kPatchStride - 1 && corner.y >= 0 &&
    corner.y < source.height - rows - kShiftedRim))
  {
    return false;
  }
  const int left = corner.x, top = corner.y;
  const Image::Window pixels{source.pixels + static_cast<size_t>(top) * source.width + left, source.width};
  for_shifted_runs(pixels, {corner.x - left, corner.y - top}, rows, [&](int at, Run run) {store(to + at, run);});
  return true;
}

// Up to 14 `rows`. Each has 16 values, of which the first 14 are samples. It writes whole runs.
inline void sample_grid(
  const Image & source, Point corner, const Matrix & warp, int rows, int16_t * to)
{
  const bool is_shift = warp.xx == 1 && warp.xy == 0 && warp.yx == 0 && warp.yy == 1;
  if (!(is_shift && shift_samples(source, corner, rows, to)) &&
    !look_up_samples(source, corner, warp, rows, to))
  {
    gather_samples(source, corner, warp, rows, to);
  }
}
