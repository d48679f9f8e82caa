#pragma once

#include "products.hpp"

// As `Panels`, for 32-byte descriptors, whose similarity is minus their Hamming distance.
class BitPanels
{
public:
  static constexpr int kBytes = 32;

  BitPanels(const uint8_t * descriptors, int columns)
  : count((columns + kTileColumns - 1) / kTileColumns),
    vectors_(static_cast<size_t>(count) * kTileVectors * kParts)
  {
    for (size_t column = 0; column < static_cast<size_t>(columns); ++column) {
      for (int part = 0; part < kParts; ++part) {
        vectors_[column / kLanes * kParts + part][column % kLanes] =
          load<uint32_t>(descriptors + column * kBytes + 4 * part);
      }
    }
  }

  // From one descriptor to those in the lanes of vector `index`. Bits are counted in ever wider
  // fields, and parts are added up as soon as the fields have room.
  Ints distances(const uint8_t * descriptor, size_t index) const
  {
    Bits bytes{};
#pragma GCC unroll 4
    for (int pair = 0; pair < kParts; pair += 2) {
      Bits nibbles{};
      for (const int part : {pair, pair + 1}) {
        Bits bits = vectors_[index * kParts + part] ^ load<uint32_t>(descriptor + 4 * part);
        bits -= bits >> 1 & 0x55555555;
        nibbles += (bits & 0x33333333) + (bits >> 2 & 0x33333333);
      }
      bytes += (nibbles & 0x0F0F0F0F) + (nibbles >> 4 & 0x0F0F0F0F);
    }
    const Bits halves = (bytes & 0x00FF00FF) + (bytes >> 8 & 0x00FF00FF);
    return Ints((halves & 0xFFFF) + (halves >> 16));
  }

  void multiply(const uint8_t * first, int rows, int index, Tile & tile) const
  {
    for (int r = 0; r < rows; ++r) {
      for (int v = 0; v < kTileVectors; ++v) {
        tile[r][v] = -to_floats(distances(first + r * kBytes, index * kTileVectors + v));
      }
    }
  }

  const int count;

private:
  static constexpr int kParts = kBytes / 4;
  using Bits = uint32_t __attribute__((vector_size(4 * kLanes)));

  std::vector<Bits> vectors_;
};
