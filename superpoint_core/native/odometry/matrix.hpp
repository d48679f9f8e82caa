// Small matrices of a fixed size, and rigid motions. Both are laid out as NumPy's, row by row.
// A matrix of `Doubles` is one matrix for each lane.
#pragma once

#include <algorithm>
#include <cmath>

#include "lanes.hpp"

template<int Rows, int Columns = 1, class Value = double>
struct Matrix
{
  Value values[Rows * Columns] = {};

  Value & operator()(int row, int column) {return values[row * Columns + column];}
  Value operator()(int row, int column) const {return values[row * Columns + column];}
  Value & operator[](int at) {return values[at];}
  Value operator[](int at) const {return values[at];}

  static Matrix identity()
  {
    Matrix result;
    for (int i = 0; i < Rows; ++i) {
      result(i, i) = 1;
    }
    return result;
  }

  Matrix<Columns, Rows, Value> transposed() const
  {
    Matrix<Columns, Rows, Value> result;
    for (int i = 0; i < Rows * Columns; ++i) {
      result(i % Columns, i / Columns) = values[i];
    }
    return result;
  }

  template<int Height, int Width = 1>
  Matrix<Height, Width, Value> block(int top, int left = 0) const
  {
    Matrix<Height, Width, Value> result;
    for (int i = 0; i < Height * Width; ++i) {
      result[i] = (*this)(top + i / Width, left + i % Width);
    }
    return result;
  }

  template<int Height, int Width>
  void set_block(int top, int left, const Matrix<Height, Width, Value> & part)
  {
    for (int i = 0; i < Height * Width; ++i) {
      (*this)(top + i / Width, left + i % Width) = part[i];
    }
  }

  Matrix & operator+=(const Matrix & other)
  {
    for (int i = 0; i < Rows * Columns; ++i) {
      values[i] += other[i];
    }
    return *this;
  }

  friend Matrix operator*(Matrix matrix, Value factor)
  {
    for (Value & value : matrix.values) {
      value *= factor;
    }
    return matrix;
  }

  friend Matrix operator+(Matrix a, const Matrix & b) {return a += b;}

  friend Matrix operator-(Matrix a, const Matrix & b)
  {
    for (int i = 0; i < Rows * Columns; ++i) {
      a[i] -= b[i];
    }
    return a;
  }
};

using Vector3 = Matrix<3>;
using Matrix3 = Matrix<3, 3>;
using Matrix6 = Matrix<6, 6>;
using Pose = Matrix<4, 4>;
using Quaternion = Matrix<4>;  // x, y, z, w

template<int Rows, int Columns = 1>
using Matrices = Matrix<Rows, Columns, Doubles>;

template<int Rows, int Inner, int Columns, class A, class B>
inline auto operator*(const Matrix<Rows, Inner, A> & a, const Matrix<Inner, Columns, B> & b)
{
  Matrix<Rows, Columns, decltype(A{} * B{})> result;
  for (int row = 0; row < Rows; ++row) {
    for (int column = 0; column < Columns; ++column) {
      auto total = a(row, 0) * b(0, column);
      for (int k = 1; k < Inner; ++k) {
        total += a(row, k) * b(k, column);
      }
      result(row, column) = total;
    }
  }
  return result;
}

template<class Value>
inline Value square(Value value) {return value * value;}

template<int Size, class Value>
inline Value dot(const Matrix<Size, 1, Value> & a, const Matrix<Size, 1, Value> & b)
{
  return (a.transposed() * b)[0];
}

inline Vector3 normalised(const Vector3 & vector)
{
  return vector * (1 / std::sqrt(dot(vector, vector)));
}

// The matrix of the cross product with `v`.
inline Matrix3 skew(const Vector3 & v) {return {{0, -v[2], v[1], v[2], 0, -v[0], -v[1], v[0], 0}};}

// The symmetric matrix that has this upper triangle.
template<int Size, class Value>
Matrix<Size, Size, Value> mirrored(Matrix<Size, Size, Value> matrix)
{
  for (int row = 0; row < Size; ++row) {
    for (int column = 0; column < row; ++column) {
      matrix(row, column) = matrix(column, row);
    }
  }
  return matrix;
}

// Of symmetric matrices.
inline Matrices<3, 3> inverse(const Matrices<3, 3> & m)
{
  const Doubles a = m[4] * m[8] - m[5] * m[5], b = m[2] * m[5] - m[1] * m[8];
  const Doubles c = m[1] * m[5] - m[2] * m[4], d = m[0] * m[8] - m[2] * m[2];
  const Doubles e = m[1] * m[2] - m[0] * m[5], f = m[0] * m[4] - m[1] * m[1];
  return Matrices<3, 3>{{a, b, c, b, d, e, c, e, f}} * (1 / (m[0] * a + m[1] * b + m[2] * c));
}

// Solves `a x = b` by Gaussian elimination, which needs no pivots as `a` is positive definite.
template<int Size, int Columns>
Matrix<Size, Columns> solve(Matrix<Size, Size> a, Matrix<Size, Columns> b)
{
  for (int pivot = 0; pivot < Size; ++pivot) {
    for (int row = 0; row < Size; ++row) {
      const double factor = row == pivot ? 0 : a(row, pivot) / a(pivot, pivot);
      for (int column = 0; column < Size; ++column) {
        a(row, column) -= factor * a(pivot, column);
      }
      for (int column = 0; column < Columns; ++column) {
        b(row, column) -= factor * b(pivot, column);
      }
    }
  }
  for (int i = 0; i < Size * Columns; ++i) {
    b[i] /= a(i / Columns, i / Columns);
  }
  return b;
}

inline Pose rigid(const Matrix3 & rotation, const Vector3 & translation)
{
  Pose pose = Pose::identity();
  pose.set_block(0, 0, rotation), pose.set_block(0, 3, translation);
  return pose;
}

inline Pose inverse_of(const Pose & pose)
{
  const Matrix3 back = pose.block<3, 3>(0).transposed();
  return rigid(back, back * pose.block<3>(0, 3) * -1);
}

// The quaternion may have any length.
inline Matrix3 rotation_of(const Quaternion & quaternion)
{
  const double squared = dot(quaternion, quaternion);
  const Matrix3 axis = skew(quaternion.block<3>(0));
  return Matrix3::identity() + (axis * quaternion[3] + axis * axis) * (2 / (squared ? squared : 1));
}

// Shepperd's method: from whichever of its four values is far from zero. Its w is not negative.
inline Quaternion quaternion_of(const Pose & pose)
{
  const auto [a, b, c, d, e, f, g, h, i] = pose.block<3, 3>(0).values;
  const Quaternion found = a + e + i > 0 ? Quaternion{{h - f, c - g, d - b, 1 + a + e + i}} :
    a >= e && a >= i ? Quaternion{{1 + a - e - i, b + d, c + g, h - f}} :
    e >= i ? Quaternion{{b + d, 1 - a + e - i, f + h, c - g}} : Quaternion{{c + g, f + h, 1 - a - e + i, d - b}};
  return found * std::copysign(1 / std::sqrt(dot(found, found)), found[3]);
}

// From a translation and then a rotation vector.
inline Pose pose_from_vector(const Matrix<6> & vector)
{
  const Vector3 turn = vector.block<3>(3);
  const double half = std::sqrt(dot(turn, turn)) / 2, scale = half ? std::sin(half) / half / 2 : 0.5;
  return rigid(rotation_of({{turn[0] * scale, turn[1] * scale, turn[2] * scale, std::cos(half)}}), vector.block<3>(0));
}

inline Matrix<6> vector_of(const Pose & pose)
{
  const Quaternion quaternion = quaternion_of(pose);
  const Vector3 axis = quaternion.block<3>(0);
  const double sine = std::sqrt(dot(axis, axis));
  Matrix<6> vector;
  vector.set_block(0, 0, pose.block<3>(0, 3));
  vector.set_block(3, 0, axis * (sine ? 2 * std::atan2(sine, quaternion[3]) / sine : 2));
  return vector;
}
