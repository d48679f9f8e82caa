// A shift that changes linearly over the image, fitted to samples of which some are wrong.
#pragma once

#include "simd.hpp"

struct AffineField
{
  Point middle, shift;
  Matrix slopes;

  Point at(Point point) const {return shift + slopes * (point - middle);}
};

// By iteratively reweighted least squares, from the median shift. A sample that is `scale` px off
// keeps a quarter of its weight. There must be at least one.
AffineField fit_affine_field(
  const std::vector<Point> & places, const std::vector<Point> & shifts, float scale);
