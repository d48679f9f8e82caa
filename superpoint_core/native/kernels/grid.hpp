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
    Bounds b;
    for (int i = 0; i < count; ++i) {
      if (const auto [x, y] = points[i]; is_finite(points[i])) {
        b = {std::min(b.left, x), std::max(b.right, x), std::min(b.top, y), std::max(b.bottom, y),
          b.count + 1};
      }
    }
    return b;
  }

  Grid(const Point * points, int count, const Bounds & bounds, float row_height)
  : order(bounds.count), x(bounds.count + kLanes), y(x), left_(bounds.left), top_(bounds.top),
    rows_(clamped((bounds.bottom - top_) / row_height, 1, kMostCells)),
    columns_(clamped(bounds.count / rows_, 1, kMostCells)),
    across_(columns_ / (bounds.right - left_ + 1)), down_(rows_ / (bounds.bottom - top_ + 1)),
    starts_(rows_ * columns_ + 3)
  {
    std::vector<int> cells(count);
    for (int i = 0; i < count; ++i) {
      if (is_finite(points[i])) {
        cells[i] = row_of(points[i].y) * columns_ + column_of(points[i].x);
        ++starts_[cells[i] + 2];
      }
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (int i = 0; i < count; ++i) {
      if (is_finite(points[i])) {
        const int at = starts_[cells[i] + 1]++;
        order[at] = i, x[at] = points[i].x, y[at] = points[i].y;
      }
    }
  }

  // Calls `visit(at, left)` for each vector of the points that may lie in the box. Only its first
  // `left` lanes count.
  template<class Visit>
  void for_box(Point centre, float half_width, float half_height, Visit visit) const
  {
    const int first = column_of(centre.x - half_width), last = column_of(centre.x + half_width);
    const int lowest = row_of(centre.y + half_height);
    for (int row = row_of(centre.y - half_height); row <= lowest; ++row) {
      const int end = starts_[row * columns_ + last + 1];
      for (int at = starts_[row * columns_ + first]; at < end; at += kLanes) {
        visit(at, end - at);
      }
    }
  }

  // Calls `visit(index)` for each point in the circle that is at most `rise` higher or lower.
  template<class Visit>
  void for_circle(Point centre, float radius, float rise, Visit visit) const
  {
    if (!(radius >= 0) || !is_finite(centre)) {
      return;
    }
    rise = std::min(radius, rise);
    for_box(centre, radius, rise, [&](int at, int left) {
        const Floats dx = load(&x[at]) - centre.x, dy = load(&y[at]) - centre.y;
        unsigned bits = at_least(all(radius * radius), dx * dx + dy * dy) &
        at_least(all(rise), max(dy, -dy)) & ((1u << std::min(left, kLanes)) - 1);
        for (; bits; bits &= bits - 1) {
          visit(order[at + __builtin_ctz(bits)]);
        }
      });
  }

  std::vector<int> order;  // each sorted point's index among those given
  std::vector<float> x, y;

private:
  static constexpr float kMostCells = 256;  // along a side

  int column_of(float at) const {return clamped((at - left_) * across_, 0, columns_ - 1);}
  int row_of(float at) const {return clamped((at - top_) * down_, 0, rows_ - 1);}

  float left_, top_;
  int rows_, columns_;
  float across_, down_;
  std::vector<int> starts_;
};
