#include "affine_field.hpp"

namespace
{

constexpr int kRefits = 3;
constexpr float kStiffness = 1e4f;  // px^2; a few samples close together show no turn or zoom

float median(std::vector<float> values)
{
  std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
  return values[values.size() / 2];
}

// By least squares, in which each sample counts by how well the last field explained it.
AffineField refitted(
  const AffineField & last, const std::vector<Point> & places, const std::vector<Point> & shifts,
  float scale)
{
  std::vector<float> weights;
  float total = 1e-20f;
  Point middle{}, shift{};
  for (size_t i = 0; i < places.size(); ++i) {
    const float miss = length(shifts[i] - last.at(places[i])) / scale;
    total += weights.emplace_back(1 / ((1 + miss * miss) * (1 + miss * miss)));
    middle = middle + weights[i] * places[i], shift = shift + weights[i] * shifts[i];
  }
  middle = 1 / total * middle, shift = 1 / total * shift;
  Matrix spread{kStiffness, 0, 0, kStiffness}, with{};
  for (size_t i = 0; i < places.size(); ++i) {
    const Point d = places[i] - middle, w = weights[i] * d, e = shifts[i] - shift;
    spread.xx += w.x * d.x, spread.xy += w.x * d.y, spread.yx += w.y * d.x, spread.yy += w.y * d.y;
    with.xx += e.x * w.x, with.xy += e.x * w.y, with.yx += e.y * w.x, with.yy += e.y * w.y;
  }
  return {middle, shift, with * inverse(spread)};
}

}  // namespace

AffineField fit_affine_field(
  const std::vector<Point> & places, const std::vector<Point> & shifts, float scale)
{
  std::vector<float> across, down;
  for (const Point shift : shifts) {
    across.push_back(shift.x), down.push_back(shift.y);
  }
  AffineField field{{}, {median(across), median(down)}, {}};
  for (int round = 0; round < kRefits; ++round) {
    field = refitted(field, places, shifts, scale);
  }
  return field;
}
