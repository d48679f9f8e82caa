#pragma once

#include <cmath>

struct Point
{
  float x, y;
};

// Row by row: (x, y) becomes (xx * x + xy * y, yx * x + yy * y).
struct Matrix
{
  float xx, xy, yx, yy;
};

inline Point operator+(Point a, Point b) {return {a.x + b.x, a.y + b.y};}
inline Point operator-(Point a, Point b) {return {a.x - b.x, a.y - b.y};}
inline Point operator*(float factor, Point p) {return {factor * p.x, factor * p.y};}
inline float length(Point p) {return std::sqrt(p.x * p.x + p.y * p.y);}
inline bool is_finite(Point p) {return std::isfinite(p.x + p.y);}

inline Point operator*(const Matrix & m, Point p)
{
  return {m.xx * p.x + m.xy * p.y, m.yx * p.x + m.yy * p.y};
}

inline Matrix operator*(const Matrix & a, const Matrix & b)
{
  return {a.xx * b.xx + a.xy * b.yx, a.xx * b.xy + a.xy * b.yy,
    a.yx * b.xx + a.yy * b.yx, a.yx * b.xy + a.yy * b.yy};
}

inline Matrix inverse(const Matrix & m)
{
  const float scale = 1 / (m.xx * m.yy - m.xy * m.yx);
  return {m.yy * scale, -m.xy * scale, -m.yx * scale, m.xx * scale};
}
