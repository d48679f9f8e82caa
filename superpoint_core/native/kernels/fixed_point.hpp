// Runs of grey values in 16-bit fixed point, which go twice as many to a vector as floats do.
#pragma once

#include "simd.hpp"

// A patch's rows are 16 values apart. A run is half of one, a whole one, or two.
constexpr int kPatchStride = 16, kRun = 2 * kLanes;
constexpr int kRunColumns = std::min(kRun, kPatchStride), kRunRows = kRun / kRunColumns;
constexpr int kGreyBits = 5;  // below the point; sums of products of two differences then fit 32 bits

using Run = int16_t __attribute__((vector_size(2 * kRun)));
using RunSums = Ints;

inline Run run_of(int value) {return Run{} + static_cast<int16_t>(value);}

// A share from 0 to 1, for `scaled`.
inline int16_t fraction(float share) {return std::min(static_cast<int>(share * 32768 + 0.5f), 32767);}

// Each of its rows has `value(row)` in every lane.
template<class Value>
inline Run by_row(Value value)
{
#if defined(__AVX512F__)
  return Run(_mm512_mask_set1_epi16(__m512i(run_of(value(0))), 0xFFFF0000, value(1)));
#else
  return run_of(value(0));
#endif
}

// Each of its rows has these values.
inline Run in_each_row(const int16_t * values)
{
#if defined(__AVX512F__)
  return Run(_mm512_broadcast_i64x4(load<__m256i>(values)));
#else
  return load<Run>(values);
#endif
}

// The run that starts one row below `run`, which `next` follows.
inline Run row_on(Run run, Run next)
{
#if defined(__AVX512F__)
  return Run(_mm512_alignr_epi64(__m512i(next), __m512i(run), 4));
#else
  return next;
#endif
}

inline Run load_grey(const uint8_t * from, ptrdiff_t stride)
{
#if defined(__AVX512F__)
  const __m256i rows = _mm256_set_m128i(load<__m128i>(from + stride), load<__m128i>(from));
  return Run(_mm512_cvtepu8_epi16(rows)) << kGreyBits;
#elif defined(__AVX2__)
  return Run(_mm256_cvtepu8_epi16(load<__m128i>(from))) << kGreyBits;
#elif defined(__x86_64__)
  return Run(_mm_unpacklo_epi8(_mm_cvtsi64_si128(load<int64_t>(from)), __m128i{})) << kGreyBits;
#else
  using Bytes = uint8_t __attribute__((vector_size(kRun)));
  return __builtin_convertvector(load<Bytes>(from), Run) << kGreyBits;
#endif
}

inline Floats load_floats(const int16_t * from)
{
#if defined(__AVX512F__)
  return _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(load<__m256i>(from)));
#elif defined(__AVX2__)
  return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(load<__m128i>(from)));
#else
  return to_floats(Ints{from[0], from[1], from[2], from[3]});
#endif
}

// values * shares / 32768, rounded.
inline Run scaled(Run values, Run shares)
{
#if defined(__AVX512F__)
  return Run(_mm512_mulhrs_epi16(__m512i(values), __m512i(shares)));
#elif defined(__AVX2__)
  return Run(_mm256_mulhrs_epi16(__m256i(values), __m256i(shares)));
#elif defined(__aarch64__)
  return Run(vqrdmulhq_s16(int16x8_t(values), int16x8_t(shares)));
#else
  const Run high = Run(_mm_mulhi_epi16(__m128i(values), __m128i(shares)));
  const Run low = Run(_mm_srli_epi16(_mm_mullo_epi16(__m128i(values), __m128i(shares)), 14));
  return high + high + ((low + 1) >> 1);
#endif
}

// Partial sums of a * b.
inline RunSums products(Run a, Run b)
{
#if defined(__AVX512F__)
  return RunSums(_mm512_madd_epi16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return RunSums(_mm256_madd_epi16(__m256i(a), __m256i(b)));
#elif defined(__aarch64__)
  const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
  return RunSums(vmlal_high_s16(vmull_s16(vget_low_s16(x), vget_low_s16(y)), x, y));
#else
  return RunSums(_mm_madd_epi16(__m128i(a), __m128i(b)));
#endif
}

inline Sums sums(RunSums a, RunSums b, RunSums c, RunSums d)
{
  return sums(to_floats(a), to_floats(b), to_floats(c), to_floats(d));
}

#if defined(__AVX2__) || defined(__aarch64__)
#define HAS_BYTE_LOOKUP
// Each eight lanes look into the 16 bytes from their own pointer. A lane takes the byte at its
// `place` and the next, by the shares 64 - `across` and `across`.
inline Run between_bytes(const uint8_t * const * from, ptrdiff_t offset, Run place, Run across)
{
  const Run pair = place * 257 + 256;
#if defined(__AVX2__)
  const auto row = [&](int at) {
      return _mm256_set_m128i(load<__m128i>(from[at + 1] + offset), load<__m128i>(from[at] + offset));
    };
#endif
#if defined(__AVX512F__)
  const __m512i bytes = _mm512_inserti64x4(_mm512_castsi256_si512(row(0)), row(2), 1);
  return Run(_mm512_maddubs_epi16(_mm512_shuffle_epi8(bytes, __m512i(pair)), __m512i(across * 255 + 64)));
#elif defined(__AVX2__)
  return Run(_mm256_maddubs_epi16(_mm256_shuffle_epi8(row(0), __m256i(pair)), __m256i(across * 255 + 64)));
#else
  const Run both = Run(vqtbl1q_u8(vld1q_u8(from[0] + offset), uint8x16_t(pair)));
  return (both & 255) * (64 - across) + (both >> 8 & 255) * across;
#endif
}
#endif
