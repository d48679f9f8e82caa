// A layer as native_network.py describes it.
#pragma once

#include "simd.hpp"

// Channels last. One of integers has zeros around it, as far as any tile reads.
struct Map
{
  void * values;
  int32_t width, height, channels, stride;

  template<class Value = int16_t>
  Value * at(int x, int y) const
  {
    return static_cast<Value *>(values) + static_cast<ptrdiff_t>(y) * stride + x * channels;
  }
};

enum Kind : int32_t {kDirect, kToFloats, kThreeByThree, kFourByFour, kUpsampleAdd, kMaxPool};

struct Layer
{
  Map in, out, coarse;
  const int16_t * weights;
  const float * scales, * biases;
  int32_t kind, side, step;
};
