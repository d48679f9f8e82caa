// What geometry/poses.py and geometry/covariances.py compute, which a frame needs about a hundred times.
#include "records.hpp"

namespace
{

constexpr int kMostSweeps = 12;

Matrix6 adjoint_of(const Pose & pose)
{
  const Matrix3 rotation = pose.block<3, 3>(0);
  Matrix6 adjoint;
  adjoint.set_block(0, 0, rotation), adjoint.set_block(3, 3, rotation);
  adjoint.set_block(0, 3, skew(pose.block<3>(0, 3)) * rotation);
  return adjoint;
}

// Jacobi's rotation, which makes `matrix(p, q)` zero. `vectors` collects the rotations.
void rotate_away(Matrix6 & matrix, Matrix6 & vectors, int p, int q)
{
  const double ratio = (matrix(q, q) - matrix(p, p)) / (2 * matrix(p, q));
  const double tangent = std::copysign(1., ratio) / (std::abs(ratio) + std::sqrt(ratio * ratio + 1));
  const double cosine = 1 / std::sqrt(tangent * tangent + 1), sine = tangent * cosine;
  const auto turn = [&](double & a, double & b) {
      const double turned = cosine * a - sine * b;
      b = sine * a + cosine * b, a = turned;
    };
  for (int k = 0; k < 6; ++k) {
    turn(matrix(k, p), matrix(k, q)), turn(vectors(k, p), vectors(k, q));
  }
  for (int k = 0; k < 6; ++k) {
    turn(matrix(p, k), matrix(q, k));
  }
}

}  // namespace

KERNEL void invert_pose(const Pose * pose, Pose * result) {*result = inverse_of(*pose);}
ENTRY(invert_pose);

KERNEL void vector_to_pose(const Matrix<6> * vector, Pose * result) {*result = pose_from_vector(*vector);}
ENTRY(vector_to_pose);

KERNEL void pose_to_vector(const Pose * pose, Matrix<6> * result) {*result = vector_of(*pose);}
ENTRY(pose_to_vector);

KERNEL void pose_to_quaternion(const Pose * pose, Quaternion * result) {*result = quaternion_of(*pose);}
ENTRY(pose_to_quaternion);

KERNEL void quaternion_to_pose(const Vector3 * position, const Quaternion * quaternion, Pose * result)
{
  *result = rigid(rotation_of(*quaternion), *position);
}
ENTRY(quaternion_to_pose);

KERNEL void orthonormalise(const Pose * pose, Pose * result)
{
  *result = rigid(rotation_of(quaternion_of(*pose)), pose->block<3>(0, 3));
}
ENTRY(orthonormalise);

KERNEL void pose_to_adjoint(const Pose * pose, Matrix6 * result) {*result = adjoint_of(*pose);}
ENTRY(pose_to_adjoint);

KERNEL void transform_covariance(const Matrix6 * covariance, const Pose * pose, Matrix6 * result)
{
  const Matrix6 jacobian = adjoint_of(*pose);
  *result = jacobian * *covariance * jacobian.transposed();
}
ENTRY(transform_covariance);

KERNEL void invert_covariance(const Matrix6 * covariance, Matrix6 * result)
{
  *result = solve(*covariance, Matrix6::identity());
}
ENTRY(invert_covariance);

// Of a symmetric matrix, by Jacobi's method.
KERNEL void drop_negative_eigenvalues(const Matrix6 * given, Matrix6 * result)
{
  Matrix6 matrix = mirrored(*given), vectors = Matrix6::identity(), values;
  for (int sweep = 0, rotations = 1; rotations && sweep < kMostSweeps; ++sweep) {
    rotations = 0;
    for (int p = 0; p < 6; ++p) {
      for (int q = p + 1; q < 6; ++q) {
        if (std::abs(matrix(p, q)) > 1e-13 * (std::abs(matrix(p, p)) + std::abs(matrix(q, q)))) {
          rotate_away(matrix, vectors, p, q), ++rotations;
        }
      }
    }
  }
  for (int i = 0; i < 6; ++i) {
    values(i, i) = std::max(matrix(i, i), 0.);
  }
  *result = vectors * values * vectors.transposed();
}
ENTRY(drop_negative_eigenvalues);
