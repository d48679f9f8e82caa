#pragma once

#include "simd.hpp"

// A tile of a matrix product, sized so that its sums stay in registers.
constexpr int kTileRows = kLanes == 16 ? 6 : 3, kTileVectors = 4;
constexpr int kTileColumns = kTileVectors * kLanes;
using Tile = Floats[kTileRows][kTileVectors];

// A (depth, columns) matrix, stored panel by panel and padded with zeros.
class Panels
{
public:
  Panels(const float * values, int depth, int columns, size_t depth_step, size_t column_step)
  : count((columns + kTileColumns - 1) / kTileColumns), depth_(depth),
    vectors_(static_cast<size_t>(count) * depth * kTileVectors)
  {
    for (int first = 0; first < columns; first += kTileColumns) {
      float * to = reinterpret_cast<float *>(panel(first / kTileColumns));
      for (int k = 0; k < depth; ++k, to += kTileColumns) {
        for (int column = 0; column < std::min(kTileColumns, columns - first); ++column) {
          to[column] = values[k * depth_step + (first + column) * column_step];
        }
      }
    }
  }

  // Of the rows from `first` on, of which there are `rows`; the last stands in for any beyond.
  void multiply(const float * first, int rows, int index, Tile & tile)
  {
    Tile sums = {};
    const float * row[kTileRows];
    for (int r = 0; r < kTileRows; ++r) {
      row[r] = first + std::min(r, rows - 1) * depth_;
    }
    const Floats * columns = panel(index);
    for (int k = 0; k < depth_; ++k, columns += kTileVectors) {
      for (int r = 0; r < kTileRows; ++r) {
        for (int v = 0; v < kTileVectors; ++v) {
          sums[r][v] += row[r][k] * columns[v];
        }
      }
    }
    for (int r = 0; r < kTileRows; ++r) {
      for (int v = 0; v < kTileVectors; ++v) {
        tile[r][v] = sums[r][v];
      }
    }
  }

  const int count;

private:
  Floats * panel(int index) {return vectors_.data() + static_cast<size_t>(index) * depth_ * kTileVectors;}

  int depth_;
  std::vector<Floats> vectors_;
};

inline float dot(const float * a, const float * b, int size)
{
  Floats sums{};
  int k = 0;
  for (; k + kLanes <= size; k += kLanes) {
    sums += load(a + k) * load(b + k);
  }
  float total = sum(sums);
  for (; k < size; ++k) {
    total += a[k] * b[k];
  }
  return total;
}
