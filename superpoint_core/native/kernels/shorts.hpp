// Products of 16-bit integers, summed in 32 bits. Sums may wrap on the way to a result that fits.
#pragma once

#include "simd.hpp"

using Shorts = int16_t __attribute__((vector_size(4 * kLanes)));
using Words = uint32_t __attribute__((vector_size(4 * kLanes)));

// Each lane holds two values, and gains both of their products.
inline void add_products(Words & sums, Words a, Words b)
{
#if defined(__AVX512VNNI__)
  asm ("vpdpwssd %2, %1, %0" : "+v" (sums) : "v" (a), "v" (b));  // GCC's intrinsic copies `sums`
#elif defined(__AVX512F__)
  sums += Words(_mm512_madd_epi16(__m512i(a), __m512i(b)));
  asm ("" : "+v" (sums));  // or GCC puts off the additions, and runs out of registers
#elif defined(__AVX2__)
  sums += Words(_mm256_madd_epi16(__m256i(a), __m256i(b)));
  asm ("" : "+x" (sums));
#elif defined(__x86_64__)
  sums += Words(_mm_madd_epi16(__m128i(a), __m128i(b)));
#else
  sums += Words((Ints(a << 16) >> 16) * (Ints(b << 16) >> 16));
  sums += Words((Ints(a) >> 16) * (Ints(b) >> 16));
#endif
}

// Held within 0 and `top`.
inline void store_rounded(int16_t * to, Floats values, float top)
{
#if defined(__AVX2__) && !defined(__AVX512F__)
  const __m256i both = _mm256_cvtps_epi32(_mm256_min_ps(values, all(top)));
  store(to, _mm_packus_epi32(_mm256_castsi256_si128(both), _mm256_extracti128_si256(both, 1)));
#else
  using Half = int16_t __attribute__((vector_size(2 * kLanes)));
  store(to, __builtin_convertvector(truncated(clamped(values, 0, top) + 0.5f), Half));
#endif
}

// So many rows of two vectors fill the registers.
constexpr int kRows = kLanes == 16 ? 10 : 6;

// Each of the rows has `count` runs of `length` values, an even number, `apart` values apart.
struct Runs
{
  const int16_t * rows[kRows];
  ptrdiff_t count, length, apart;
};

// The products of all runs with their weights, as (row, vector); or each run's, as (run, row, vector).
template<int kVectors, bool kEachRun>
__attribute__((noinline)) void multiply(const Runs & given, const int16_t * weights, Words * to)
{
  const Runs runs = given;  // a copy stays in registers, whatever `to` points at
  Words sums[kRows * kVectors] = {};
  for (ptrdiff_t run = 0; run < runs.count; ++run) {
    for (ptrdiff_t k = run * runs.apart, end = k + runs.length; k < end; k += 2) {
#pragma GCC unroll 20
      for (int i = 0; i < kRows * kVectors; ++i) {
        const Words pair = Words{} + load<uint32_t>(runs.rows[i / kVectors] + k);
        add_products(sums[i], pair, load<Words>(weights + i % kVectors * 2 * kLanes));
      }
      weights += kVectors * 2 * kLanes;
    }
    if (kEachRun || run + 1 == runs.count) {
#pragma GCC unroll 20
      for (int i = 0; i < kRows * kVectors; ++i) {
        *to++ = sums[i], sums[i] = Words{};
      }
    }
  }
}
