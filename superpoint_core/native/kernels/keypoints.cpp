// Peaks of a heatmap, or of the network's logits. Rows stream through a few cached buffers, so
// no map of probabilities is ever stored.
#include "kernels.hpp"
#include "thread_pool.hpp"

namespace
{

constexpr int kCell = 8, kCentroidRadius = 2, kWidestRadius = 64;

// The latest rows of an image, with `margin` values on either side that stay as they began.
class Rows
{
public:
  Rows(int count, int width, int margin, float outside)
  : start_(whole_vectors(margin) / kLanes), stride_(whole_vectors(width) / kLanes + 2 * start_)
  {
    while (mask_ + 1 < count) {
      mask_ = 2 * mask_ + 1;
    }
    values_.assign(static_cast<size_t>(mask_ + 1) * stride_, all(outside));
  }

  float * operator[](int y)
  {
    return reinterpret_cast<float *>(&values_[(y & mask_) * stride_ + start_]);
  }

private:
  int mask_ = 0, start_, stride_;
  std::vector<Floats> values_;
};

struct Peak
{
  Point place;
  float score;
  int x, y;
};

Point centroid_offset(Rows & heat, int x, int y)
{
  float across = 0, down = 0, total = 0;
  for (int dy = -kCentroidRadius; dy <= kCentroidRadius; ++dy) {
    const float * row = heat[y + dy] + x, mass = row[-2] + row[-1] + row[0] + row[1] + row[2];
    across += 2 * (row[2] - row[-2]) + row[1] - row[-1];
    down += dy * mass;
    total += mass;
  }
  total = std::max(total, 1e-20f);
  return {clamped(across / total, -1, 1), clamped(down / total, -1, 1)};
}

// A point between pixels splits its probability; the kernel (0.5, 1, 0.5) gathers it again.
void gather(Rows & heat, int y, int width, float * columns, float * response)
{
  const float * above = heat[y - 1], * own = heat[y], * below = heat[y + 1];
  for (int x = 0; x < width; x += kLanes) {
    store(columns + x, load(own + x) + 0.5f * (load(above + x) + load(below + x)));
  }
  for (int x = 0; x < width; x += kLanes) {
    store(response + x, load(columns + x) + 0.5f * (load(columns + x - 1) + load(columns + x + 1)));
  }
}

// The columns that none of their four neighbours exceeds: few, and cheap to find.
int local_maxima(
  const float * above, const float * own, const float * below, int width, float least, int * hits)
{
  int found = 0;
  for (int start = 0; start < width; start += 64) {  // a long mask, for few branches
    uint64_t bits = 0;
    for (int x = start; x < std::min(start + 64, width); x += kLanes) {
      const Floats beside = max(load(own + x - 1), load(own + x + 1));
      const Floats most = max(max(beside, all(least)), max(load(above + x), load(below + x)));
      bits |= static_cast<uint64_t>(at_least(load(own + x), most)) << (x - start);
    }
    for (; bits; bits &= bits - 1) {
      hits[found++] = start + __builtin_ctzll(bits);
    }
  }
  return found;
}

// The columns of row y that nothing in their window exceeds. With the usual radius known when
// compiling, the loops unroll.
template<int kRadius>
int window_maxima(Rows & response, int y, const PeakRules & rules, float least, int * hits)
{
  const int radius = kRadius ? kRadius : rules.radius, side = 2 * radius + 1;
  const float * rows[2 * (kRadius ? kRadius : kWidestRadius) + 1];
  for (int dy = -radius; dy <= radius; ++dy) {
    rows[dy + radius] = response[std::clamp(y + dy, 0, rules.height - 1)];
  }
  const int count =
    local_maxima(rows[radius - 1], rows[radius], rows[radius + 1], rules.width, least, hits);
  int found = 0;
  for (int i = 0; i < count; ++i) {
    const int x = hits[i];
    unsigned higher = 0;
    for (int column = 0; column < side && !higher; column += kLanes) {
      Floats most = all(least);
      for (int row = 0; row < side; ++row) {
        most = max(most, load(rows[row] + x - radius + column));
      }
      higher = ~at_least(all(rows[radius][x]), most) & ((1u << std::min(side - column, kLanes)) - 1);
    }
    hits[found] = x, found += !higher;
  }
  return found;
}

int write_best(const std::vector<Peak> & peaks, int limit, Point * points, float * scores)
{
  std::vector<Point> keys(peaks.size());
  for (size_t i = 0; i < peaks.size(); ++i) {
    keys[i] = {0, -peaks[i].score};
  }
  const std::vector<int> order = by_height(keys.data(), keys.size());
  const int count = std::min<int>(order.size(), limit);
  for (int i = 0; i < count; ++i) {
    points[i] = peaks[order[i]].place;
    scores[i] = peaks[order[i]].score;
  }
  return count;
}

// Of the rows from `top` to `bottom`, with all of any equal ones. `fill(y, heat)` writes row y, and
// may write the rest of its cell's rows with it.
template<class Fill>
std::vector<Peak> peaks_of_band(
  Fill fill, int filled_width, const PeakRules rules, const uint8_t * mask, int top, int bottom)
{
  const int width = rules.width, height = rules.height, radius = rules.radius;
  Rows heat(radius + kCentroidRadius + 2 + kCell, filled_width, 1, 0);
  Rows response(2 * radius + 1, width, radius + kLanes, -INFINITY);
  Rows columns(1, width, 1, 0);
  std::vector<int> hits(whole_vectors(width) + 1);
  std::vector<Peak> peaks;
  const float least = std::nextafter(rules.min_score, INFINITY);
  const int right = width - rules.border, padding = whole_vectors(width) - width;
  for (int newest = std::max(top - radius - 1, 0) / kCell * kCell; newest <= bottom + radius; ++newest) {
    if (newest < height) {
      fill(newest, heat);
    }
    const int known = newest < height ? width : 0;
    std::fill_n(heat[newest] + known, whole_vectors(filled_width) - known, 0.f);
    const int responding = newest - 1, y = responding - radius;
    if (responding >= 0 && responding < height) {
      if (rules.gathers) {
        gather(heat, responding, width, columns[0], response[responding]);
      } else {
        std::copy_n(heat[responding], width, response[responding]);
      }
      std::fill_n(response[responding] + width, padding, -INFINITY);
    }
    if (y < std::max(top, rules.border) || y >= height - rules.border) {
      continue;
    }
    const float * own = response[y];
    const auto maxima = radius == 3 ? window_maxima<3> : window_maxima<0>;
    const int found = maxima(response, y, rules, least, hits.data());
    for (int i = 0; i < found; ++i) {
      const int x = hits[i];
      if (x < rules.border || x >= right || (mask && !mask[static_cast<size_t>(y) * width + x])) {
        continue;
      }
      const bool inside = std::min({x, y, width - 1 - x, height - 1 - y}) >= kCentroidRadius;
      const Point offset = rules.subpixel && inside ? centroid_offset(heat, x, y) : Point{};
      peaks.push_back({{x + offset.x, y + offset.y}, own[x], x, y});
    }
  }
  return peaks;
}

template<class Fill>
int find_peaks(
  Fill fill, int filled_width, const PeakRules & rules, const uint8_t * mask, Point * points,
  float * scores)
{
  const int rows = rules.height / thread_count() + 1, radius = rules.radius;
  std::vector<std::vector<Peak>> bands(thread_count());
  share(rules.height, rows, [&](int top, int bottom) {
      bands[top / rows] = peaks_of_band(fill, filled_width, rules, mask, top, bottom);
    });
  // Two maxima share a window only if they are equal, and then the first one wins.
  std::vector<Peak> peaks;
  std::vector<int> last_rows(rules.width + 2 * radius, -radius - 1);
  for (const auto & band : bands) {
    peaks.reserve(peaks.size() + band.size());
    for (const Peak & peak : band) {
      int latest = -radius - 1;
      for (int column = peak.x; column <= peak.x + 2 * radius; ++column) {
        latest = std::max(latest, last_rows[column]);
      }
      if (latest < peak.y - radius) {
        last_rows[peak.x + radius] = peak.y;
        peaks.push_back(peak);
      }
    }
  }
  return write_best(peaks, rules.limit, points, scores);
}

}  // namespace

KERNEL int peaks_of_heatmap(
  const float * heatmap, const PeakRules * rules, const uint8_t * mask, Point * points, float * scores)
{
  const auto fill = [&](int y, Rows & heat) {
      std::copy_n(heatmap + static_cast<size_t>(y) * rules->width, rules->width, heat[y]);
    };
  return find_peaks(fill, rules->width, *rules, mask, points, scores);
}
ENTRY(peaks_of_heatmap);

// `pixels` holds 16 logits for each 4x4 block, and `dustbins` one for each of `cells` in a row.
KERNEL int peaks_of_logits(
  const float * pixels, const float * dustbins, int cells, const PeakRules * rules,
  const uint8_t * mask, Point * points, float * scores)
{
  const auto fill = [ =, unclaimed = std::vector<float>(whole_vectors(cells))](int y, Rows & heat) mutable {
      if (y % kCell) {
        return;
      }
      std::copy_n(dustbins + static_cast<size_t>(y / kCell) * cells, cells, unclaimed.begin());
      for (int cell = 0; cell < cells; cell += kLanes) {
        store(&unclaimed[cell], exp(load(&unclaimed[cell])));
      }
      float * rows[kCell];
      for (int row = 0; row < kCell; ++row) {
        rows[row] = heat[y + row];
      }
      const float * upper = pixels + static_cast<size_t>(y / 4) * cells * 32;
      for (int cell = 0; cell < cells; ++cell) {
        float odds[64];
        Floats total{};
        for (int at = 0; at < 64; at += kLanes) {
          const Floats values = exp(load(upper + (at / 32 * cells + cell) * 32 + at % 32));
          store(odds + at, values);
          total += values;
        }
        const float share = 1 / (sum(total) + unclaimed[cell]);
        using Four = float __attribute__((vector_size(16)));
#pragma GCC unroll 16
        for (int at = 0; at < 16; ++at) {
          store(
            rows[at / 8 * 4 + at % 4] + cell * kCell + (at & 4), load<Four>(odds + 4 * at) * share);
        }
      }
    };
  return find_peaks(fill, cells * kCell, *rules, mask, points, scores);
}
ENTRY(peaks_of_logits);
