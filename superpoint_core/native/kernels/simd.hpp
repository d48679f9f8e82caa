// Vectors as wide as the target has: this folder is compiled once for each instruction set.
#pragma once

#include <stddef.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <vector>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "../calls/entry.hpp"
#include "plane.hpp"

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));

template<class Vector = Floats, class Value>
inline Vector load(const Value * from)
{
  Vector vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

template<class Vector, class Value>
inline void store(Value * to, Vector vector) {std::memcpy(to, &vector, sizeof vector);}

// For memory that is about to be read in no order, and has left the caches since the last frame.
// GCC drops the call of a function that only prefetches, so each of them is inlined.
__attribute__((always_inline)) inline void prefetch(const void * start, size_t bytes)
{
  for (size_t at = 0; at < bytes; at += 64) {
    __builtin_prefetch(static_cast<const char *>(start) + at);
  }
}

inline Floats all(float value) {return value - Floats{};}
inline Floats max(Floats a, Floats b) {return a > b ? a : b;}
inline Floats min(Floats a, Floats b) {return a < b ? a : b;}
inline Floats to_floats(Ints values) {return __builtin_convertvector(values, Floats);}
inline Ints truncated(Floats values) {return __builtin_convertvector(values, Ints);}
inline int whole_vectors(int count) {return (count + kLanes - 1) / kLanes * kLanes;}

// NaN becomes `low`, so that the result is always safe to make an index of.
inline Floats clamped(Floats values, float low, float high)
{
  return min(max(values, all(low)), all(high));
}

inline float clamped(float value, float low, float high)
{
  return std::min(high, std::max(low, value));
}

inline Ints lane_numbers()
{
  static const int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load<Ints>(numbers);
}

// The four bytes at each offset.
inline Ints gather(const uint8_t * from, Ints offsets)
{
#if defined(__AVX512F__)
  return reinterpret_cast<Ints>(_mm512_i32gather_epi32(reinterpret_cast<__m512i>(offsets), from, 1));
#else  // AVX2's instruction is no faster than this on many CPUs
  Ints words;
#pragma GCC unroll 8
  for (int lane = 0; lane < kLanes; ++lane) {
    words[lane] = load<int32_t>(from + offsets[lane]);
  }
  return words;
#endif
}

inline float sum(Floats values)
{
#if defined(__AVX512F__)
  return _mm512_reduce_add_ps(values);
#elif defined(__AVX2__)
  __m128 half = _mm256_castps256_ps128(values) + _mm256_extractf128_ps(values, 1);
  half += _mm_movehl_ps(half, half);
  return half[0] + half[1];
#else
  return (values[0] + values[2]) + (values[1] + values[3]);
#endif
}

struct Sums
{
  float a, b, c, d;
};

// Together, they take half of the shuffles that they would apart.
template<class Vector>
inline Sums sums(Vector a, Vector b, Vector c, Vector d)
{
#if defined(__AVX512F__)
  if constexpr (sizeof(Vector) == 64) {
    const auto folded = [](__m512 v) {return _mm512_castps512_ps256(v) + _mm512_extractf32x8_ps(v, 1);};
    return sums(folded(a), folded(b), folded(c), folded(d));
  } else
#endif
  {
#if defined(__AVX2__)
    const __m256 ab = _mm256_unpacklo_ps(a, b) + _mm256_unpackhi_ps(a, b);
    const __m256 cd = _mm256_unpacklo_ps(c, d) + _mm256_unpackhi_ps(c, d);
    const __m256 half = _mm256_shuffle_ps(ab, cd, 0x44) + _mm256_shuffle_ps(ab, cd, 0xEE);
    const __m128 four = _mm256_castps256_ps128(half) + _mm256_extractf128_ps(half, 1);
    return {four[0], four[1], four[2], four[3]};
#else
    return {sum(a), sum(b), sum(c), sum(d)};
#endif
  }
}

// Bit i is set where a[i] >= b[i].
inline unsigned at_least(Floats a, Floats b)
{
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#elif defined(__AVX2__)
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
#else
  const Ints bits = (a >= b) & Ints{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

// Stores the lanes whose `bits` are set, one after the other, and returns their number. It takes no
// branch, and may write a whole vector.
inline int store_chosen(int32_t * to, Ints values, unsigned bits)
{
#if defined(__AVX512F__)
  store(to, _mm512_maskz_compress_epi32(bits, __m512i(values)));
  return __builtin_popcount(bits);
#else
  int count = 0;
  for (int lane = 0; lane < kLanes; ++lane) {
    to[count] = values[lane], count += bits >> lane & 1;
  }
  return count;
#endif
}

// To seven digits; arguments beyond 80 either way count as 80.
inline Floats exp(Floats x)
{
  x = clamped(x, -80, 80);
  const Ints exponent = truncated(x * 1.44269504f + 127.5f);
  const Floats twos = to_floats(exponent - 127);
  const Floats rest = x - twos * 0.693359375f + twos * 2.12194440e-4f;
  Floats series = all(1.f / 720);
  for (float term : {1.f / 120, 1.f / 24, 1.f / 6, 0.5f, 1.f, 1.f}) {
    series = series * rest + term;
  }
  return series * reinterpret_cast<Floats>(exponent << 23);
}

// The indices of `points` from top to bottom, without those that are not finite.
inline std::vector<int> by_height(const Point * points, int count)
{
  std::vector<uint64_t> keys;
  keys.reserve(count);
  for (int i = 0; i < count; ++i) {
    if (std::isfinite(points[i].x + points[i].y)) {
      const auto bits = load<uint32_t>(&points[i].y);
      keys.push_back(static_cast<uint64_t>(bits >> 31 ? ~bits : bits | 1u << 31) << 32 | i);
    }
  }
  std::vector<uint64_t> sorted(keys.size());
  for (int shift = 32; shift < 64; shift += 8) {  // a radix sort: it mispredicts no branches
    int starts[257] = {};
    for (uint64_t key : keys) {
      ++starts[(key >> shift & 255) + 1];
    }
    for (int digit = 0; digit < 256; ++digit) {
      starts[digit + 1] += starts[digit];
    }
    for (uint64_t key : keys) {
      sorted[starts[key >> shift & 255]++] = key;
    }
    keys.swap(sorted);
  }
  return std::vector<int>(keys.begin(), keys.end());
}
