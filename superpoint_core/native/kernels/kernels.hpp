// The kernels that others call, and their results in vectors.
#pragma once

#include "simd.hpp"

constexpr int kReferenceSide = 32, kReferenceBytes = kReferenceSide * kReferenceSide;

constexpr float kSomeSupport = 0.1f, kFirmSupport = 0.4f;  // as in verification.py
constexpr float kCoherentSupport = 0.3f, kReach = 10;  // as in search.py; px around a prediction
constexpr float kStretch = 0.08f;  // as in neighbours.py
constexpr int kFewestMatches = 15;

struct PeakRules
{
  int32_t width, height, limit, radius, border, gathers, subpixel;
  float min_score;
};

// A binary descriptor's `size` counts its bytes, any other's its floats.
inline size_t descriptor_bytes(int size, bool binary)
{
  return size * (binary ? 1 : sizeof(float));
}

struct MatchRules
{
  int32_t rows, columns, size, binary;
  float max_distance, ratio, max_rise;
};

// Two frames, between which points are matched.
struct Search
{
  const Point * previous_points, * points;
  const uint8_t * previous_descriptors, * descriptors;
  int32_t previous_count, count, descriptor_size, binary;
  float max_distance, ratio, search_radius;

  MatchRules rules(int rows, float own_ratio) const
  {
    return {rows, count, descriptor_size, binary, max_distance, own_ratio, INFINITY};
  }
};

// A pair of points, and what the pairs around it say.
struct Candidate
{
  int64_t first, second;
  float distance;
  Point expected;
  Matrix warp;
  float support;
};

KERNEL int predict_places(
  const Point * points, const Point * motion, int count, const int64_t * rows, const Point * ends,
  int probes, Point * expected, float * reach);

KERNEL int nearest_neighbours(
  const void * first, const void * second, const MatchRules * rules, const Point * centres,
  const float * radii, const Point * points, int64_t * firsts, int64_t * seconds, float * distances);

float distance_between(const uint8_t * first, const uint8_t * second, int size, bool binary);

KERNEL void local_motions(
  const Point * starts, const Point * ends, int matches, const Point * points,
  const Point * own_ends, const Matrix * expected, int count, float stretch, Point * fitted_ends,
  Matrix * warps, float * support);

KERNEL void locally_consistent(
  const Point * starts, const Point * ends, int count, const Point * expected,
  const float * support, const uint8_t * are_found, const uint8_t * are_well_conditioned, float reach,
  uint8_t * kept);

// Where matches put other points.
struct Predictions
{
  Predictions(
    const std::vector<Point> & starts, const std::vector<Point> & stops,
    const std::vector<Point> & points)
  : ends(points.size()), warps(points.size())
  {
    std::vector<float> support(points.size());
    local_motions(
      starts.data(), stops.data(), starts.size(), points.data(), nullptr, nullptr, points.size(), 0,
      ends.data(), warps.data(), support.data());
  }

  std::vector<Point> ends;
  std::vector<Matrix> warps;
};
