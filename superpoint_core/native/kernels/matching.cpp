// Mutual nearest neighbours of unit float descriptors or of packed bits.
#include "grid.hpp"
#include "kernels.hpp"
#include "products.hpp"

namespace
{

constexpr float kRowHeight = 32;  // px, of the grid that windows are looked up in
constexpr size_t kListedPairs = 1024;

// By similarity: a dot product, or minus the Hamming distance.
struct Row
{
  float best = -INFINITY, runner_up = -INFINITY;
  int nearest = -1;

  void offer(float similarity, int column)
  {
    runner_up = std::max(runner_up, std::min(best, similarity));
    if (similarity > best || (similarity == best && column < nearest)) {
      best = similarity;
      nearest = column;
    }
  }
};

int hamming(const uint8_t * a, const uint8_t * b, int size)
{
  int bits = 0, k = 0;
  for (; k + 8 <= size; k += 8) {
    bits += __builtin_popcountll(load<uint64_t>(a + k) ^ load<uint64_t>(b + k));
  }
  for (; k < size; ++k) {
    bits += __builtin_popcount(a[k] ^ b[k]);
  }
  return bits;
}

float similarity_of(const uint8_t * first, const uint8_t * second, int size, bool binary)
{
  if (binary) {
    return size == 32 ? -hamming(first, second, 32) : -hamming(first, second, size);
  }
  const auto a = reinterpret_cast<const float *>(first), b = reinterpret_cast<const float *>(second);
  return size == 64 ? dot(a, b, 64) : dot(a, b, size);
}

float distance_of(float similarity, bool binary)
{
  return binary ? 0 - similarity : std::sqrt(std::max(2 - 2 * similarity, 0.f));
}

// Each lane holds one of the first set, so that a few of them cost little.
void compare_all_floats(
  const float * first, const float * second, const MatchRules & rules, Row * rows, float * of_column)
{
  Panels panels(first, rules.size, rules.rows, 1, rules.size);
  std::vector<Floats> most(rules.columns, all(-INFINITY));
  for (int panel = 0; panel < panels.count; ++panel) {
    const int top = panel * kTileColumns;
    Floats best[kTileVectors], runner_up[kTileVectors], ceiling[kTileVectors];
    Ints nearest[kTileVectors];
    for (int v = 0; v < kTileVectors; ++v) {
      best[v] = runner_up[v] = all(-INFINITY), nearest[v] = Ints{} - 1;
      ceiling[v] = lane_numbers() + (top + v * kLanes) < rules.rows ? all(INFINITY) : all(-INFINITY);
    }
    for (int start = 0; start < rules.columns; start += kTileRows) {
      const int count = std::min(kTileRows, rules.columns - start);
      Tile tile;
      panels.multiply(second + static_cast<size_t>(start) * rules.size, count, panel, tile);
      for (int r = 0; r < count; ++r) {
        for (int v = 0; v < kTileVectors; ++v) {
          const Floats similarity = min(ceiling[v], tile[r][v]);
          most[start + r] = max(similarity, most[start + r]);
          runner_up[v] = max(min(best[v], similarity), runner_up[v]);
          nearest[v] = similarity > best[v] ? Ints{} + (start + r) : nearest[v];
          best[v] = max(similarity, best[v]);
        }
      }
    }
    for (int at = 0; at < std::min(kTileColumns, rules.rows - top); ++at) {
      const int v = at / kLanes, lane = at % kLanes;
      rows[top + at] = {best[v][lane], runner_up[v][lane], nearest[v][lane]};
    }
  }
  for (int row = 0; row < rules.rows; ++row) {
    for (int lane = 0, column = rows[row].nearest; column >= 0 && lane < kLanes; ++lane) {
      of_column[column] = std::max(of_column[column], most[column][lane]);
    }
  }
}

}  // namespace

float distance_between(const uint8_t * first, const uint8_t * second, int size, bool binary)
{
  return distance_of(similarity_of(first, second, size, binary), binary);
}

// Without `centres`, every pair is compared. Returns the number of matches.
KERNEL int nearest_neighbours(
  const void * first, const void * second, const MatchRules * given, const Point * centres,
  const float * radii, const Point * points, int64_t * firsts, int64_t * seconds, float * distances)
{
  const MatchRules rules = *given;
  std::vector<Row> rows(rules.rows);
  std::vector<float> of_column(rules.columns, -INFINITY);
  const size_t bytes = rules.size * (rules.binary ? 1 : sizeof(float));
  const auto compare = [&](int row, int column) {
      const float similarity = similarity_of(
        static_cast<const uint8_t *>(first) + row * bytes,
        static_cast<const uint8_t *>(second) + column * bytes, rules.size, rules.binary);
      if (similarity >= rows[row].runner_up) {
        rows[row].offer(similarity, column);
      }
      of_column[column] = std::max(of_column[column], similarity);
    };
  if (centres) {
    // Pairs are listed first: the comparisons then overlap their waits for memory.
    const Grid grid(
      points, rules.columns, Grid::bounds_of(points, rules.columns),
      std::min(kRowHeight, 4 * rules.max_rise));
    std::vector<std::pair<int, int>> pairs;
    pairs.reserve(2 * kListedPairs);
    for (int row = 0; row < rules.rows; ++row) {
      grid.for_circle(centres[row], radii[row], rules.max_rise, [&](int column) {
          pairs.emplace_back(row, column);
        });
      if (pairs.size() >= kListedPairs || row + 1 == rules.rows) {
        for (const auto & [own, column] : pairs) {
          compare(own, column);
        }
        pairs.clear();
      }
    }
  } else if (!rules.binary) {
    compare_all_floats(
      static_cast<const float *>(first), static_cast<const float *>(second), rules, rows.data(),
      of_column.data());
  } else {
    for (int row = 0; row < rules.rows; ++row) {
      for (int column = 0; column < rules.columns; ++column) {
        compare(row, column);
      }
    }
  }

  int count = 0;
  for (int i = 0; i < rules.rows; ++i) {
    const Row & row = rows[i];
    const float least = distance_of(row.best, rules.binary);
    if (row.nearest >= 0 && row.best >= of_column[row.nearest] && least <= rules.max_distance &&
      (rules.ratio >= 1 || least < rules.ratio * distance_of(row.runner_up, rules.binary)))
    {
      of_column[row.nearest] = INFINITY;  // of rows that tie for a column, the first keeps it
      firsts[count] = i;
      seconds[count] = row.nearest;
      distances[count++] = least;
    }
  }
  return count;
}
