#pragma once

#include "simd.hpp"

// Points sorted into rows of cells, so that those around a place lie in a few short runs.
// Points that are not finite are left out.
class Grid
{
public:
  struct Bounds
  {
    float left = INFINITY, right = -INFINITY, top = INFINITY, bottom = -INFINITY;
    int count = 0;
  };

  static Bounds bounds_of(const Point * points, int count)
  {
    using Pairs = uint64_t __attribute__((vector_size(4 * kLanes)));
    Floats low = all(INFINITY), high = -low;  // of x and y in turn
    Ints finite{};
    const auto add = [&](Floats places) {
        const Floats both = places + Floats(Pairs(places) << 32 | Pairs(places) >> 32);
        const Ints is_finite = both - both == 0;
        low = is_finite ? min(low, places) : low, high = is_finite ? max(high, places) : high;
        finite -= is_finite;
      };
    int at = 0;
    for (; at + kLanes / 2 <= count; at += kLanes / 2) {
      add(load(points + at));
    }
    Point rest[kLanes / 2];
    std::fill(std::copy(points + at, points + count, rest), std::end(rest), Point{NAN, NAN});
    add(load(rest));
    Bounds b;
    for (int x = 0, y = 1; x < kLanes; x += 2, y += 2) {
      b = {std::min(b.left, low[x]), std::max(b.right, high[x]), std::min(b.top, low[y]),
        std::max(b.bottom, high[y]), b.count + finite[x]};
    }
    return b;
  }

  Grid(const Point * points, int count, const Bounds & bounds, float row_height)
  : order(bounds.count + kLanes), x(bounds.count + kLanes), y(x), cells_(bounds, row_height),
    starts_(cells_.count() + 3)
  {
    std::vector<int> cells(count);
    const Cells own = cells_;  // which no store can change, so that the loop is vectorised
    int * const cell = cells.data(), * const starts = starts_.data();
    for (int i = 0; i < count; ++i) {
      const int place = own.row_of(points[i].y) * own.columns + own.column_of(points[i].x);
      cell[i] = is_finite(points[i]) ? place : own.count();
    }
    for (int i = 0; i < count; ++i) {
      ++starts[cell[i] + 2];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts);
    for (int i = 0; i < count; ++i) {
      if (cell[i] < own.count()) {
        const int at = starts[cell[i] + 1]++;
        order[at] = i, x[at] = points[i].x, y[at] = points[i].y;
      }
    }
  }

  // Calls `visit(at, left)` for each vector of the points that may lie in the box. Only its first
  // `left` lanes count.
  template<class Visit>
  void for_box(Point centre, float half_width, float half_height, Visit visit) const
  {
    const int first = cells_.column_of(centre.x - half_width), last = cells_.column_of(centre.x + half_width);
    const int lowest = cells_.row_of(centre.y + half_height);
    for (int row = cells_.row_of(centre.y - half_height); row <= lowest; ++row) {
      const int end = starts_[row * cells_.columns + last + 1];
      int at = starts_[row * cells_.columns + first];
      do {  // an empty run costs less than a wrong guess at whether it is empty
        visit(at, end - at);
      } while ((at += kLanes) < end);
    }
  }

  // A bit for each point of such a vector that is in the circle, and at most `rise` higher or lower.
  unsigned in_circle(int at, int left, Point centre, float radius, float rise) const
  {
    const Floats dx = load(&x[at]) - centre.x, dy = load(&y[at]) - centre.y;
    return at_least(all(radius * radius), dx * dx + dy * dy) & at_least(all(rise), max(dy, -dy)) &
           ((1u << std::min(left, kLanes)) - 1);
  }

  // Calls `visit(index)` for each point in the circle.
  template<class Visit>
  void for_circle(Point centre, float radius, Visit visit) const
  {
    for_box(centre, radius, radius, [&](int at, int left) {
        for (unsigned bits = in_circle(at, left, centre, radius, radius); bits; bits &= bits - 1) {
          visit(order[at + __builtin_ctz(bits)]);
        }
      });
  }

  std::vector<int> order;  // each sorted point's index among those given
  std::vector<float> x, y;

private:
  static constexpr float kMostCells = 256;  // along a side

  struct Cells
  {
    Cells(const Bounds & b, float row_height)
    : left(b.left), top(b.top), rows(clamped((b.bottom - top) / row_height, 1, kMostCells)),
      columns(clamped(b.count / rows, 1, kMostCells)), across(columns / (b.right - left + 1)),
      down(rows / (b.bottom - top + 1)) {}

    int count() const {return rows * columns;}
    int column_of(float at) const {return clamped((at - left) * across, 0, columns - 1);}
    int row_of(float at) const {return clamped((at - top) * down, 0, rows - 1);}

    float left, top;
    int rows, columns;
    float across, down;
  };

  Cells cells_;
  std::vector<int> starts_;
};
