// Vectors as wide as the target has, with one match in each lane. This folder is compiled once for
// each instruction set.
#pragma once

#include <cmath>
#include <cstring>

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

using Floats = float __attribute__((vector_size(kVectorBytes)));
using Doubles = double __attribute__((vector_size(kVectorBytes)));

template<class Vector>
constexpr int kLanesOf = sizeof(Vector) / sizeof(Vector{}[0]);

inline Doubles all(double value) {return value - Doubles{};}
inline Doubles max(Doubles a, Doubles b) {return a > b ? a : b;}

inline Doubles sqrt(Doubles values)
{
  for (int lane = 0; lane < kLanesOf<Doubles>; ++lane) {
    values[lane] = std::sqrt(values[lane]);
  }
  return values;
}

// Four lanes at a time, which needs no shuffles but the last.
template<class Vector>
auto sum(Vector values)
{
  if constexpr (kLanesOf<Vector> == 2) {
    return values[0] + values[1];
  } else {
    decltype(+values[0]) totals[4] = {values[0], values[1], values[2], values[3]};
    for (int lane = 4; lane < kLanesOf<Vector>; ++lane) {
      totals[lane % 4] += values[lane];
    }
    return (totals[0] + totals[2]) + (totals[1] + totals[3]);
  }
}
