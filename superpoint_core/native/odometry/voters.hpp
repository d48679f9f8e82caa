// Matches that vote on the camera's motion, one to a lane, and what a pose makes of them.
#pragma once

#include "records.hpp"

struct Voter
{
  Homogeneous point;  // in the camera that was guessed, so that floats are exact enough
  Vector3 seen;
  Vector3 precision;  // takes a residual to standard deviations; 0 for an unknown depth
  int patch;  // of the scene: voters that lie close together, in the image and in depth
  double say;  // in a pairwise vote, where weights count for more than in a fit
};

class Voters
{
public:
  explicit Voters(std::vector<Voter> voters)
  : each(std::move(voters)), blocks_((each.size() + kLanes - 1) / kLanes)
  {
    for (size_t i = 0; i < each.size(); ++i) {
      Block & block = blocks_[i / kLanes];
      for (int axis = 0; axis < 4; ++axis) {
        block.point[axis][i % kLanes] = each[i].point[axis];
      }
      for (int axis = 0; axis < 3; ++axis) {
        block.seen[axis][i % kLanes] = each[i].seen[axis];
        block.precision[axis][i % kLanes] = each[i].precision[axis];
      }
    }
  }

  template<class Test>
  Voters only(Test is_kept) const
  {
    std::vector<Voter> kept;
    kept.reserve(each.size());
    for (size_t i = 0; i < each.size(); ++i) {
      if (is_kept(i)) {
        kept.push_back(each[i]);
      }
    }
    return Voters(std::move(kept));
  }

  // Of each one's place in the image, up to `widest`.
  std::vector<float> chi2s(const Pose & pose, float widest) const
  {
    std::vector<float> chi2s(each.size());
    for (size_t i = 0; i < blocks_.size(); ++i) {
      const Floats chi2 = at_most(View(blocks_[i], pose).chi2, widest);
      for (size_t at = i * kLanes; at < std::min(i * kLanes + kLanes, each.size()); ++at) {
        chi2s[at] = chi2[at % kLanes];
      }
    }
    return chi2s;
  }

  // Cauchy's loss, truncated. Its logarithm prefers a motion that fits one rigid part of the scene
  // exactly to one that fits two parts roughly.
  double cost(const Pose & pose, float widest) const
  {
    double cost = 0, product = 1;
    for (const Block & block : blocks_) {
      const View view(block, pose);
      const Floats in_image = 1 + at_most(view.chi2, widest);
      const Floats terms =
        in_image * in_image * (1 + at_most(view.residual[2] * view.residual[2], kWidestDepthChi2));
      for (int at = 0; at < kLanes; at += 4) {
        product *= double{terms[at]} * terms[at + 1] * terms[at + 2] * terms[at + 3];
        if (product > 1e200) {
          cost += std::log(product), product = 1;
        }
      }
    }
    return cost + std::log(product);
  }

  // One Gauss-Newton step. A voter counts half at a chi-square of `scale`, and not from `widest`.
  Pose stepped(const Pose & pose, float scale, float widest) const
  {
    Floats sums[6][7] = {};
    for (const Block & block : blocks_) {
      const View view(block, pose);
      const auto jacobian = by_motion(view.predicted);
#pragma GCC unroll 3
      for (int axis = 0; axis < 3; ++axis) {
        const Floats residual = view.residual[axis], precision = block.precision[axis];
        const Floats chi2 = axis < 2 ? view.chi2 : view.chi2 + residual * residual;
        const Floats weight = view.chi2 < widest ? precision / (1 + chi2 / scale) : Floats{};
#pragma GCC unroll 6
        for (int row = 0; row < 6; ++row) {
          const Floats weighted = weight * jacobian(axis, row), twice = weighted * precision;
          for (int column = row; column < 6; ++column) {
            sums[row][column] += twice * jacobian(axis, column);
          }
          sums[row][6] += weighted * residual;
        }
      }
    }
    Matrix<6, 7> system;
    for (int i = 0; i < 6; ++i) {
      for (int column = i; column < 7; ++column) {
        system(i, column) = sum(sums[i][column]);
      }
      system(i, i) = system(i, i) * (1 + 1e-6) + 1e-3;  // definite, whatever the rounding
    }
    return pose_from_vector(solve(mirrored(system.block<6, 6>(0)), system.block<6>(0, 6))) * pose;
  }

  const std::vector<Voter> each;

private:
  static constexpr int kLanes = kLanesOf<Floats>;
  static constexpr float kWidestDepthChi2 = 25;

  struct Block
  {
    Floats point[4], seen[3], precision[3];
  };

  struct View
  {
    View(const Block & block, const Pose & pose)
    {
      Floats point[3] = {};
      for (int i = 0; i < 12; ++i) {
        point[i / 4] += static_cast<float>(pose[i]) * block.point[i % 4];
      }
      const Floats least = static_cast<float>(kLeastDepth) - Floats{};
      const Floats inverse_z = 1 / (point[2] > least ? point[2] : least);
      for (int axis = 0; axis < 3; ++axis) {
        predicted[axis] = (axis < 2 ? point[axis] : block.point[3]) * inverse_z;
        residual[axis] = (block.seen[axis] - predicted[axis]) * block.precision[axis];
      }
      chi2 = residual[0] * residual[0] + residual[1] * residual[1];
    }

    Matrix<3, 1, Floats> predicted, residual;
    Floats chi2;
  };

  // NaN becomes the limit.
  static Floats at_most(Floats values, float limit)
  {
    return values < limit ? values : limit - Floats{};
  }

  std::vector<Block> blocks_;
};
