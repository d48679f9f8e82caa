// Descriptors at keypoints.
#include "enlarged.hpp"
#include "products.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr float kCell = 8, kCellCentre = 3.5f, kCubicA = -0.75f;  // as in torch and OpenCV
constexpr int kPointsATask = 20 * kTileRows;

struct Taps
{
  int count, cells[4];
  float weights[4];
};

Taps taps_at(float position, int cells, bool cubic)
{
  position = clamped(position, -2, cells + 1);
  Taps taps{cubic ? 4 : 2, {}, {}};
  const int first = static_cast<int>(std::floor(position)) - cubic;
  for (int i = 0; i < taps.count; ++i) {
    const float d = std::abs(position - (first + i));
    taps.cells[i] = std::clamp(first + i, 0, cells - 1);
    taps.weights[i] = !cubic ? 1 - d : d <= 1 ? ((kCubicA + 2) * d - (kCubicA + 3)) * d * d + 1 :
      kCubicA * (((d - 5) * d + 8) * d - 4);
  }
  return taps;
}

// Calls `add(row, column, weight)` for each cell that a keypoint reads.
template<class Add>
void for_cells(Point point, int width, int height, bool cubic, Add add)
{
  const Taps across = taps_at((point.x - kCellCentre) / kCell, width, cubic);
  const Taps down = taps_at((point.y - kCellCentre) / kCell, height, cubic);
  for (int i = 0; i < down.count; ++i) {
    for (int j = 0; j < across.count; ++j) {
      add(down.cells[i], across.cells[j], down.weights[i] * across.weights[j]);
    }
  }
}

void normalise(float * vector, int size)
{
  const float gain = 1 / std::max(std::sqrt(dot(vector, vector, size)), 1e-12f);
  for (int k = 0; k < size; ++k) {
    vector[k] *= gain;
  }
}

}  // namespace

KERNEL void sample_descriptors(
  const float * map, int width, int height, int size, const Point * points, int count, int cubic,
  float * descriptors)
{
  for (int i = 0; i < count; ++i, descriptors += size) {
    std::fill_n(descriptors, size, 0.f);
    for_cells(points[i], width, height, cubic, [&](int row, int column, float weight) {
        const float * cell = map + (static_cast<size_t>(row) * width + column) * size;
        for (int k = 0; k < size; ++k) {
          descriptors[k] += weight * cell[k];
        }
      });
    normalise(descriptors, size);
  }
}
ENTRY(sample_descriptors);

// The same for the map ReLU(fine + coarse, enlarged twice) * matrix + bias, which is worked out
// only where it is read. `channels` is a multiple of 16.
KERNEL void finish_descriptors(
  const float * fine, const float * coarse, int width, int height, int channels,
  const float * matrix, const float * bias, int size, const Point * points, int count, int cubic,
  float * descriptors)
{
  Panels panels(matrix, channels, size, size, 1);
  const std::vector<int> order = by_height(points, count);  // neighbours share cached cells
  std::fill_n(descriptors, static_cast<size_t>(count) * size, 0.f);
  share(order.size(), kPointsATask, [ =, &panels, &order](size_t begin, size_t end) {
      std::vector<float> hidden(kTileRows * channels);
      for (size_t first = begin; first < end; first += kTileRows) {
        const int rows = std::min<int>(kTileRows, order.size() - first);
        std::fill(hidden.begin(), hidden.end(), 0.f);
        for (int r = 0; r < rows; ++r) {
          float * sums = &hidden[r * channels];
          const Point ahead = points[order[std::min(first + r + 2, order.size() - 1)]];
          for_cells(ahead, width, height, false, [&](int y, int x, float) {
              for (int k = 0; k < channels; k += 16) {
                __builtin_prefetch(fine + (static_cast<size_t>(y) * width + x) * channels + k);
              }
            });
          for_cells(points[order[first + r]], width, height, cubic, [&](int y, int x, float weight) {
              const Enlarged context(coarse, width / 2, height / 2, channels, x, y);
              const float * own = fine + (static_cast<size_t>(y) * width + x) * channels;
              for (int k = 0; k < channels; k += kLanes) {
                const Floats value = load(own + k) + context.at(k);
                store(sums + k, load(sums + k) + weight * max(value, Floats{}));
              }
            });
        }
        for (int panel = 0; panel < panels.count; ++panel) {
          Tile tile;
          panels.multiply(hidden.data(), rows, panel, tile);
          const int start = panel * kTileColumns, columns = std::min(kTileColumns, size - start);
          for (int r = 0; r < rows; ++r) {
            float * to = descriptors + static_cast<size_t>(order[first + r]) * size + start;
            const float * products = reinterpret_cast<float *>(tile[r]);
            for (int k = 0; k < columns; ++k) {
              to[k] = products[k] + bias[start + k];
            }
          }
        }
        for (int r = 0; r < rows; ++r) {
          normalise(descriptors + static_cast<size_t>(order[first + r]) * size, size);
        }
      }
    });
}
ENTRY(finish_descriptors);
