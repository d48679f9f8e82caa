// The prediction step of the Kalman filter in slam/inertial_state.py, which describes its state.
#include "records.hpp"

namespace
{

// Places among the errors, as there. A step changes only the motion, which comes first, and that
// depends on nothing after the sensors' errors.
constexpr int kPosition = 0, kRotation = 3, kVelocity = 6, kDown = 9, kMotion = 12;
constexpr int kBias = 12, kScale = 18, kCauses = 24, kSize = 37;

}  // namespace

// As in slam/preintegration.py.
struct Preintegrated
{
  const Matrix3 * rotation;
  const Vector3 * position, * velocity;
  const Matrix<9, 9> * covariance;
  const Matrix<9, 6> * by_bias;
};

// Carries the `values` and their `covariance` over so many `seconds`, but for the random walks.
// `step` gets the IMU's motion.
KERNEL void propagate_state(
  const Preintegrated * delta, const Matrix<6> * mean_reading, double seconds, Matrix<kSize> * values,
  Matrix<kSize, kSize> * covariance, Pose * step)
{
  const Matrix3 back = delta->rotation->transposed(), same = Matrix3::identity();
  const Vector3 velocity = values->block<3>(kVelocity), down = values->block<3>(kDown);
  const Vector3 shift = (velocity + down * (seconds / 2)) * seconds + *delta->position;
  values->set_block(kVelocity, 0, back * (velocity + down * seconds + *delta->velocity));
  values->set_block(kDown, 0, back * down);
  *step = rigid(*delta->rotation, shift);

  Matrix<kMotion, 9> by_delta;  // whose errors are of rotation, position and velocity
  by_delta.set_block(kRotation, 0, same), by_delta.set_block(kPosition, 3, same);
  by_delta.set_block(kVelocity, 6, same);
  by_delta.set_block(kVelocity, 0, skew(values->block<3>(kVelocity)));
  by_delta.set_block(kDown, 0, skew(values->block<3>(kDown)));

  Matrix<kMotion, kCauses> jacobian;
  for (const int part : {kPosition, kRotation, kVelocity, kDown}) {
    jacobian.set_block(part, part, back);
  }
  jacobian.set_block(kPosition, kRotation, back * skew(shift) * -1);
  jacobian.set_block(kPosition, kVelocity, back * seconds);
  jacobian.set_block(kPosition, kDown, back * (seconds * seconds / 2));
  jacobian.set_block(kVelocity, kDown, back * seconds);
  const Matrix<kMotion, 6> by_bias = by_delta * *delta->by_bias;
  jacobian.set_block(0, kBias, by_bias);
  for (int axis = 0; axis < 6; ++axis) {
    jacobian.set_block(0, kScale + axis, by_bias.block<kMotion>(0, axis) * (*mean_reading)[axis]);
  }

  const Matrix<kMotion, kSize> with_all = jacobian * covariance->block<kCauses, kSize>(0);
  covariance->set_block(0, 0, with_all), covariance->set_block(0, 0, with_all.transposed());
  covariance->set_block(
    0, 0, with_all.block<kMotion, kCauses>(0) * jacobian.transposed() +
    by_delta * *delta->covariance * by_delta.transposed());
}
ENTRY(propagate_state);
