// A network in 16-bit integers. native_layers.py scales them so that no result overflows.
#include "enlarged.hpp"
#include "network.hpp"
#include "shorts.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr float kTop = 4095;  // of an activation
constexpr int kPixelsATask = 100;

// Floats are stored as they are, and integers after a ReLU.
inline void put(float * to, Floats values) {store(to, values);}
inline void put(int16_t * to, Floats values) {store_rounded(to, values, kTop);}

// The corners, in the output, of kRows tiles in reading order. The last stands in for any beyond.
struct Group
{
  Group(const Map & out, int side, int index)
  {
    const int across = (out.width + side - 1) / side;
    x[0] = index * kRows % across * side, y[0] = index * kRows / across * side;
    for (int r = 1; r < kRows; ++r) {
      const bool wraps = x[r - 1] + side >= out.width, ends = y[r - 1] + side >= out.height;
      x[r] = !wraps ? x[r - 1] + side : ends ? x[r - 1] : 0;
      y[r] = wraps && !ends ? y[r - 1] + side : y[r - 1];
    }
  }

  int x[kRows], y[kRows];
};

// Of the two vectors of channels from `first` on, or of an odd last one. Returns which.
template<bool kEachRun>
int multiply_panel(const Layer & layer, const Runs & runs, int first, Words * sums)
{
  const int vectors = first + kLanes < layer.out.channels ? 2 : 1;
  const int16_t * weights = layer.weights + first * runs.count * runs.length;
  (vectors == 2 ? multiply<2, kEachRun> : multiply<1, kEachRun>)(runs, weights, sums);
  return vectors;
}

template<class Value>
void convolve_directly(const Layer & layer, const Group & group)
{
  const Map in = layer.in, out = layer.out;
  const int step = layer.step, padding = (layer.side - step) / 2;
  Runs runs{{}, layer.side, layer.side * in.channels, in.stride};
  Value * pixels[kRows];
  for (int r = 0; r < kRows; ++r) {
    runs.rows[r] = in.at(group.x[r] * step - padding, group.y[r] * step - padding);
    pixels[r] = out.at<Value>(group.x[r], group.y[r]);
  }
  for (int first = 0; first < out.channels; first += 2 * kLanes) {
    Words sums[kRows * 2];
    const int vectors = multiply_panel<false>(layer, runs, first, sums);
    for (int v = 0, channel = first; v < vectors; ++v, channel += kLanes) {
      const Floats scale = load(layer.scales + channel), bias = load(layer.biases + channel);
      for (int r = 0; r < kRows; ++r) {
        put(pixels[r] + channel, to_floats(Ints(sums[r * vectors + v])) * scale + bias);
      }
    }
  }
}

// Winograd's minimal filtering takes 16 products where the plain sum takes 36, and is exact in
// integers. A 4x4 tile gives 2x2 outputs of a 3x3 kernel. A 4x4 kernel with a stride of two is a
// 2x2 kernel on blocks of 2x2 pixels, and there a tile gives 3x3 outputs.
inline void spread(Shorts & a, Shorts & b, Shorts & c, Shorts & d)
{
  const Shorts difference = c - b;
  a -= c, d = b - d, b += c, c = difference;
}

template<int kSide>
inline void collect(Words a, Words b, Words c, Words d, Words (& outputs)[kSide])
{
  outputs[0] = a + b + c, outputs[1] = b - c;
  outputs[kSide - 1] = (kSide == 2 ? b - c : b + c) - d;
}

// From 4x4 runs of `length` values to 16 runs, `apart` values apart. It overruns by up to a vector.
inline void spread_tile(
  const int16_t * from, ptrdiff_t length, ptrdiff_t stride, int16_t * to, ptrdiff_t apart)
{
  for (int k = 0; k < length; k += 2 * kLanes) {
    Shorts tile[4][4];
    for (int y = 0; y < 4; ++y) {
      for (int x = 0; x < 4; ++x) {
        tile[y][x] = load<Shorts>(from + y * stride + x * length + k);
      }
      spread(tile[y][0], tile[y][1], tile[y][2], tile[y][3]);
    }
    for (int x = 0; x < 4; ++x) {
      spread(tile[0][x], tile[1][x], tile[2][x], tile[3][x]);
      for (int y = 0; y < 4; ++y) {
        store(to + (4 * y + x) * apart + k, tile[y][x]);
      }
    }
  }
}

// From 16 products, `apart` vectors apart, to the outputs of the tile at (left, top).
template<int kSide>
inline void collect_tile(
  const Words * products, int apart, Floats scale, Floats bias, Map out, int left, int top, int channel)
{
  Words across[4][kSide], down[kSide];
#pragma GCC unroll 4
  for (int y = 0; y < 4; ++y, products += 4 * apart) {
    collect(products[0], products[apart], products[2 * apart], products[3 * apart], across[y]);
  }
#pragma GCC unroll 3
  for (int x = 0; x < kSide; ++x) {
    collect(across[0][x], across[1][x], across[2][x], across[3][x], down);
#pragma GCC unroll 3
    for (int y = 0; y < kSide; ++y) {
      if ((!x || left + x < out.width) && (!y || top + y < out.height)) {
        put(out.at(left + x, top + y) + channel, to_floats(Ints(down[y])) * scale + bias);
      }
    }
  }
}

template<int kStep>
void convolve_tiles(const Layer & layer, const Group & group, int16_t * spreads)
{
  const Map in = layer.in, out = layer.out;
  const int length = kStep * in.channels, depth = kStep * length;
  Runs runs{{}, 16, depth, kRows * depth + 2 * kLanes};
  for (int r = 0; r < kRows; ++r) {
    runs.rows[r] = spreads + r * depth;
    for (int y = 0; y < kStep; ++y) {
      spread_tile(
        in.at(group.x[r] * kStep - 1, group.y[r] * kStep - 1 + y), length, kStep * in.stride,
        spreads + r * depth + y * length, runs.apart);
    }
  }
  for (int first = 0; first < out.channels; first += 2 * kLanes) {
    Words products[16 * kRows * 2];
    const int vectors = multiply_panel<true>(layer, runs, first, products);
    for (int r = 0; r < kRows; ++r) {
      for (int v = 0, channel = first; v < vectors; ++v, channel += kLanes) {
        const Floats scale = load(layer.scales + channel), bias = load(layer.biases + channel);
        const Words * own = products + r * vectors + v;
        if (vectors == 2) {  // with a constant, the addresses cost nothing
          collect_tile<kStep + 1>(own, 2 * kRows, scale, bias, out, group.x[r], group.y[r], channel);
        } else {
          collect_tile<kStep + 1>(own, kRows, scale, bias, out, group.x[r], group.y[r], channel);
        }
      }
    }
  }
}

// `coarse` holds floats. The two scales are those of the input and of `coarse`.
void upsample_add(const Layer & layer, const Group & group)
{
  for (int r = 0; r < kRows; ++r) {
    const int x = group.x[r], y = group.y[r];
    const Enlarged coarse(
      layer.coarse.at<float>(0, 0), layer.coarse.width, layer.coarse.height, layer.out.channels, x, y);
    for (int k = 0; k < layer.out.channels; k += kLanes) {
      Floats own;
      for (int lane = 0; lane < kLanes; ++lane) {
        own[lane] = layer.in.at(x, y)[k + lane];
      }
      put(layer.out.at(x, y) + k, own * layer.scales[0] + coarse.at(k) * layer.scales[1]);
    }
  }
}

void max_pool(const Layer & layer, const Group & group)
{
  const Map in = layer.in, out = layer.out;
  for (int r = 0; r < kRows; ++r) {
    const int16_t * upper = in.at(2 * group.x[r], 2 * group.y[r]), * lower = upper + in.stride;
    int16_t * __restrict to = out.at(group.x[r], group.y[r]);
    for (int k = 0, next = out.channels; k < out.channels; ++k, ++next) {
      to[k] = std::max(std::max(upper[k], upper[next]), std::max(lower[k], lower[next]));
    }
  }
}

}  // namespace

KERNEL void run_network(const Layer * layers, int count)
{
  for (const Layer * layer = layers; layer < layers + count; ++layer) {
    const Map & out = layer->out;
    const int side = layer->kind == kThreeByThree ? 2 : layer->kind == kFourByFour ? 3 : 1;
    const int tiles = (out.width + side - 1) / side * ((out.height + side - 1) / side);
    const size_t depth = (side - 1) * (side - 1) * layer->in.channels;
    const int each = std::max(kPixelsATask / (kRows * side * side), 1);
    share((tiles + kRows - 1) / kRows, each, [&](int first, int end) {
        thread_local std::vector<Shorts> spreads;
        spreads.resize(std::max(spreads.size(), 16 * (kRows * depth / (2 * kLanes) + 2)));
        int16_t * scratch = reinterpret_cast<int16_t *>(spreads.data());
        for (int index = first; index < end; ++index) {
          const Group group(out, side, index);
          switch (layer->kind) {
            case kDirect: convolve_directly<int16_t>(*layer, group); break;
            case kToFloats: convolve_directly<float>(*layer, group); break;
            case kThreeByThree: convolve_tiles<1>(*layer, group, scratch); break;
            case kFourByFour: convolve_tiles<2>(*layer, group, scratch); break;
            case kMaxPool: max_pool(*layer, group); break;
            default: upsample_add(*layer, group);
          }
        }
      });
  }
}
ENTRY(run_network);
