// Mutual nearest neighbours of unit float descriptors or of packed bits.
#include "products.hpp"

namespace
{

struct Rules
{
  int32_t rows, columns, size, binary;
  float max_distance, ratio, max_rise;
};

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

void compare_all_floats(
  const float * first, const float * second, const Rules & rules, Row * rows, float * of_column)
{
  Panels panels(second, rules.size, rules.columns, 1, rules.size);
  for (int start = 0; start < rules.rows; start += kTileRows) {
    const int count = std::min(kTileRows, rules.rows - start);
    Floats best[kTileRows], runner_up[kTileRows];
    Ints nearest[kTileRows] = {};
    std::fill_n(best, kTileRows, all(-INFINITY));
    std::fill_n(runner_up, kTileRows, all(-INFINITY));
    for (int panel = 0; panel < panels.count; ++panel) {
      Tile tile;
      panels.multiply(first + static_cast<size_t>(start) * rules.size, count, panel, tile);
      for (int v = 0; v < kTileVectors; ++v) {
        const int column = panel * kTileColumns + v * kLanes;
        const Ints columns = lane_numbers() + column;
        const Floats ceiling = columns < rules.columns ? all(INFINITY) : all(-INFINITY);
        Floats most = load(of_column + column);
        for (int r = 0; r < kTileRows; ++r) {
          const Floats similarity = min(ceiling, tile[r][v]);
          most = max(similarity, most);
          runner_up[r] = max(min(best[r], similarity), runner_up[r]);
          nearest[r] = similarity > best[r] ? columns : nearest[r];
          best[r] = max(similarity, best[r]);
        }
        store(of_column + column, most);
      }
    }
    for (int r = 0; r < count; ++r) {
      for (int lane = 0; lane < kLanes; ++lane) {
        rows[start + r].offer(best[r][lane], nearest[r][lane]);
        rows[start + r].runner_up = std::max(rows[start + r].runner_up, runner_up[r][lane]);
      }
    }
  }
}

// Calls `compare(row, column)` where the column's point lies in the row's window.
template<class Compare>
void for_windows(
  const Point * centres, const float * radii, const Point * points, const Rules & rules,
  Compare compare)
{
  const std::vector<int> order = by_height(points, rules.columns);
  std::vector<float> xs(order.size() + kLanes, NAN), ys(xs);
  for (size_t i = 0; i < order.size(); ++i) {
    xs[i] = points[order[i]].x;
    ys[i] = points[order[i]].y;
  }
  const int count = order.size();
  for (int row = 0; row < rules.rows; ++row) {
    const auto [x, y] = centres[row];
    const float rise = std::min(radii[row], rules.max_rise);
    int start = first_at_least(ys.data(), count, y - rise);
    for (; start < count && ys[start] <= y + rise; start += kLanes) {
      const Floats dx = load(&xs[start]) - x, dy = load(&ys[start]) - y;
      unsigned bits = at_least(all(radii[row] * radii[row]), dx * dx + dy * dy);
      for (bits &= at_least(all(rise), dy); bits; bits &= bits - 1) {
        compare(row, order[start + __builtin_ctz(bits)]);
      }
    }
  }
}

}  // namespace

// Without `centres`, every pair is compared. Returns the number of matches.
KERNEL int nearest_neighbours(
  const void * first, const void * second, const Rules * given, const Point * centres,
  const float * radii, const Point * points, int64_t * firsts, int64_t * seconds, float * distances)
{
  const Rules rules = *given;
  std::vector<Row> rows(rules.rows);
  std::vector<float> of_column(rules.columns + kTileColumns, -INFINITY);
  const auto floats = [&](const void * all, size_t i) {
      return static_cast<const float *>(all) + i * rules.size;
    };
  const auto bytes = [&](const void * all, size_t i) {
      return static_cast<const uint8_t *>(all) + i * rules.size;
    };
  const auto compare = [&](int row, int column) {
      const float similarity = !rules.binary ?
        dot(floats(first, row), floats(second, column), rules.size) : rules.size == 32 ?
        -hamming(bytes(first, row), bytes(second, column), 32) :
        -hamming(bytes(first, row), bytes(second, column), rules.size);
      if (similarity >= rows[row].runner_up) {
        rows[row].offer(similarity, column);
      }
      of_column[column] = std::max(of_column[column], similarity);
    };
  if (centres) {
    for_windows(centres, radii, points, rules, compare);
  } else if (!rules.binary) {
    compare_all_floats(floats(first, 0), floats(second, 0), rules, rows.data(), of_column.data());
  } else {
    for (int row = 0; row < rules.rows; ++row) {
      for (int column = 0; column < rules.columns; ++column) {
        compare(row, column);
      }
    }
  }

  const auto distance = [&](float similarity) {
      return rules.binary ? 0 - similarity : std::sqrt(std::max(2 - 2 * similarity, 0.f));
    };
  int count = 0;
  for (int i = 0; i < rules.rows; ++i) {
    const Row & row = rows[i];
    const float least = distance(row.best);
    if (row.nearest >= 0 && row.best >= of_column[row.nearest] && least <= rules.max_distance &&
      (rules.ratio >= 1 || least < rules.ratio * distance(row.runner_up)))
    {
      of_column[row.nearest] = INFINITY;  // of rows that tie for a column, the first keeps it
      firsts[count] = i;
      seconds[count] = row.nearest;
      distances[count++] = least;
    }
  }
  return count;
}
