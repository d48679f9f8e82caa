// The binary descriptor: on which side of each of 256 planes a descriptor lies. In 16-bit integers,
// which are faster than floats, and err only within about 1e-4 of a plane.
#include "shorts.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr int kBits = 256, kVectors = 2, kColumns = kVectors * kLanes;
constexpr int kPointsATask = 10 * kRows;
constexpr float kUnit = 32000;

Ints rounded(Floats values)
{
  return truncated(clamped(values, -kUnit, kUnit) + (values < 0 ? all(-0.5f) : all(0.5f)));
}

void round_row(const float * from, int size, int16_t * to)
{
  using Half = int16_t __attribute__((vector_size(2 * kLanes)));
  int k = 0;
  for (; k + kLanes <= size; k += kLanes) {
    store(to + k, __builtin_convertvector(rounded(load(from + k) * kUnit), Half));
  }
  for (; k < size; ++k) {
    to[k] = rounded(all(from[k] * kUnit))[0];
  }
}

// Unit normals, as (panel, pair of rows, vector).
std::vector<Words> packed(const float * planes, int size, int pairs)
{
  std::vector<Words> words(pairs * kBits / kLanes);
  for (int column = 0; column < kBits; column += kLanes) {
    const auto row = [&](int k) {return k < size ? load(planes + k * kBits + column) : Floats{};};
    Floats gains = all(1e-30f);
    for (int k = 0; k < size; ++k) {
      gains += row(k) * row(k);
    }
    for (int lane = 0; lane < kLanes; ++lane) {
      gains[lane] = kUnit / std::sqrt(gains[lane]);
    }
    Words * to = &words[column / kColumns * pairs * kVectors + column / kLanes % kVectors];
    for (int k = 0; k < size; k += 2, to += kVectors) {
      *to = (Words(rounded(row(k) * gains)) & 0xFFFF) | Words(rounded(row(k + 1) * gains)) << 16;
    }
  }
  return words;
}

uint64_t mirrored_bytes(uint64_t bits)
{
  bits = (bits & 0x0F0F0F0F0F0F0F0F) << 4 | (bits >> 4 & 0x0F0F0F0F0F0F0F0F);
  bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
  return (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
}

}  // namespace

// Unit descriptors to 32 bytes each, a byte's first plane in its highest bit.
KERNEL void binarise(
  const float * descriptors, int count, int size, const float * planes, uint8_t * bytes)
{
  const int pairs = (size + 1) / 2;
  const std::vector<Words> normals = packed(planes, size, pairs);
  share(count, kPointsATask, [ =, &normals](int begin, int end) {
      std::vector<int16_t> values(kPointsATask * 2 * pairs);
      for (int i = begin; i < end; ++i) {
        round_row(descriptors + static_cast<size_t>(i) * size, size, &values[(i - begin) * 2 * pairs]);
      }
      for (int panel = 0; panel < kBits / kColumns; ++panel) {
        const auto * weights = reinterpret_cast<const int16_t *>(&normals[panel * pairs * kVectors]);
        for (int first = begin; first < end; first += kRows) {
          Runs runs{{}, 1, 2 * pairs, 0};
          for (int r = 0; r < kRows; ++r) {
            runs.rows[r] = &values[(first - begin + r) * 2 * pairs];
          }
          Words sums[kRows * kVectors];
          multiply<kVectors, false>(runs, weights, sums);
          for (int r = 0; r < std::min(kRows, end - first); ++r) {
            uint32_t set = 0;
            for (int v = 0; v < kVectors; ++v) {
              set |= at_least(to_floats(Ints(sums[r * kVectors + v])), all(1)) << v * kLanes;
            }
            std::memcpy(bytes + ((first + r) * size_t{kBits} + panel * kColumns) / 8, &set, kColumns / 8);
          }
        }
      }
      for (size_t at = begin * size_t{32}; at < end * size_t{32}; at += 8) {
        store(bytes + at, mirrored_bytes(load<uint64_t>(bytes + at)));
      }
    });
}
ENTRY(binarise);
