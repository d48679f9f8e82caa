// Mutual nearest neighbours of unit float descriptors or of packed bits.
#include "bit_panels.hpp"
#include "grid.hpp"
#include "kernels.hpp"
#include "products.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr float kRowHeight = 32;  // px, of the grid that windows are looked up in
constexpr int kListedRuns = 128;

// By value. The standard's, which give a reference, are compiled into branches.
float larger(float a, float b) {return a < b ? b : a;}
float smaller(float a, float b) {return b < a ? b : a;}

// By similarity: a dot product, or minus the Hamming distance.
struct Row
{
  float best = -INFINITY, runner_up = -INFINITY;
  int nearest = -1;

  void offer(float similarity, int column)
  {
    runner_up = larger(runner_up, smaller(similarity, best));
    const int wins = (similarity > best) | ((similarity == best) & (column < nearest));
    nearest ^= -wins & (nearest ^ column);  // a branch here would be a guess
    best = larger(best, similarity);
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

inline __attribute__((always_inline)) float similarity_of(
  const uint8_t * first, const uint8_t * second, int size, bool binary)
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

// Of two sets' similarities, only the best of each row and of each column are kept.
struct Table
{
  const uint8_t * first, * second;
  MatchRules rules;
  Row * rows;
  float * of_column;

  size_t bytes() const {return descriptor_bytes(rules.size, rules.binary);}

  void compare(int row, int column) const
  {
    const float similarity =
      similarity_of(first + row * bytes(), second + column * bytes(), rules.size, rules.binary);
    rows[row].offer(similarity, column);
    of_column[column] = larger(of_column[column], similarity);
  }
};

// In three passes, of which only the first has branches to guess: the grid's vectors that each window
// touches, the pairs that those give, and the comparisons, whose waits for memory then overlap.
void compare_in_windows(const Table table, const Grid & grid, const Point * centres, const float * radii)
{
  struct Run {int row, at, left;} runs[kListedRuns];
  int32_t rows[kListedRuns * kLanes], columns[kListedRuns * kLanes];
  int listed = 0;
  const auto compare_listed = [&] {
      int pairs = 0;
      for (const Run * run = runs; run < runs + listed; ++run) {
        const unsigned bits =
          grid.in_circle(run->at, run->left, centres[run->row], radii[run->row], table.rules.max_rise);
        store(rows + pairs, Ints{} + run->row);
        pairs += store_chosen(columns + pairs, load<Ints>(&grid.order[run->at]), bits);
      }
      for (int i = 0; i < pairs; ++i) {
        table.compare(rows[i], columns[i]);
      }
      listed = 0;
    };
  for (int row = 0; row < table.rules.rows; ++row) {
    if (radii[row] >= 0 && is_finite(centres[row])) {
      grid.for_box(centres[row], radii[row], std::min(radii[row], table.rules.max_rise), [&](int at, int left) {
          runs[listed++] = {row, at, left};
          if (listed == kListedRuns) {
            compare_listed();
          }
        });
    }
  }
  compare_listed();
}

void compare_all_bytes(const Table table)
{
  for (int row = 0; row < table.rules.rows; ++row) {
    for (int column = 0; column < table.rules.columns; ++column) {
      table.compare(row, column);
    }
  }
}

// Each lane holds one of the first set, so that a few of them cost little.
template<class Value, class OfPanels>
void compare_all(const Table table, OfPanels panels)
{
  const auto & [own, others, rules, rows, of_column] = table;
  const auto second = reinterpret_cast<const Value *>(others);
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
  for (int column = 0; column < rules.columns; ++column) {
    for (int lane = 0; lane < kLanes; ++lane) {
      of_column[column] = std::max(of_column[column], most[column][lane]);
    }
  }
}

}  // namespace

float distance_between(const uint8_t * first, const uint8_t * second, int size, bool binary)
{
  return distance_of(similarity_of(first, second, size, binary), binary);
}

// The `count` nearest of 256 words to each 32-byte descriptor, the nearest first.
KERNEL void nearest_words(
  const uint8_t * descriptors, int points, const uint8_t * words, int count, uint8_t * nearest)
{
  constexpr int kWords = 256;
  const BitPanels panels(words, kWords);
  for (int point = 0; point < points; ++point, descriptors += BitPanels::kBytes) {
    int keys[kWords];  // the distance, and then the word
    for (int first = 0; first < kWords; first += kLanes) {
      store(keys + first, panels.distances(descriptors, first / kLanes) * kWords + first + lane_numbers());
    }
    for (int rank = 0; rank < count; ++rank) {
      int least = INT32_MAX;
      for (const int key : keys) {
        least = std::min(least, key);
      }
      keys[*nearest++ = least % kWords] = INT32_MAX;
    }
  }
}
ENTRY(nearest_words);

// To half a percent.
KERNEL int are_unit_vectors(const float * vectors, int count, int size)
{
  bool are_all = true;
  for (int i = 0; i < count; ++i, vectors += size) {
    are_all &= std::abs((size == 64 ? dot(vectors, vectors, 64) : dot(vectors, vectors, size)) - 1) < 0.01f;
  }
  return are_all;
}
ENTRY(are_unit_vectors);

// Without `centres`, every pair is compared. Returns the number of matches.
KERNEL int nearest_neighbours(
  const void * first, const void * second, const MatchRules * given, const Point * centres,
  const float * radii, const Point * points, int64_t * firsts, int64_t * seconds, float * distances)
{
  const MatchRules rules = *given;
  std::vector<Row> rows(rules.rows);
  const Grid grid(
    points, centres ? rules.columns : 0, Grid::bounds_of(points, centres ? rules.columns : 0),
    std::min(kRowHeight, 4 * rules.max_rise));
  // Each part of the first set finds its own best for each column.
  const int each = (rules.rows / thread_count() / kTileColumns + 1) * kTileColumns;
  std::vector<std::vector<float>> parts(thread_count(), std::vector<float>(rules.columns, -INFINITY));
  share(rules.rows, each, [&](int top, int end) {
      Table table{static_cast<const uint8_t *>(first), static_cast<const uint8_t *>(second), rules,
        rows.data() + top, parts[top / each].data()};
      table.first += top * table.bytes(), table.rules.rows = end - top;
      if (centres) {
        compare_in_windows(table, grid, centres + top, radii + top);
      } else if (!rules.binary) {
        const auto floats = reinterpret_cast<const float *>(table.first);
        compare_all<float>(table, Panels(floats, rules.size, end - top, 1, rules.size));
      } else if (rules.size == BitPanels::kBytes) {
        compare_all<uint8_t>(table, BitPanels(table.first, end - top));
      } else {
        compare_all_bytes(table);
      }
    });
  std::vector<float> & of_column = parts[0];
  for (const auto & part : parts) {
    std::transform(
      part.begin(), part.end(), of_column.begin(), of_column.begin(),
      [](float a, float b) {return std::max(a, b);});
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
ENTRY(nearest_neighbours);
