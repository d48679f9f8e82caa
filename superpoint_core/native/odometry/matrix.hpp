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
using Pose = Matrix<4, 4>;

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
      a.set_block(row, 0, a.template block<1, Size>(row) - a.template block<1, Size>(pivot) * factor);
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

// From a translation and then a rotation vector, by Rodrigues' formula.
inline Pose pose_from_vector(const Matrix<6> & vector)
{
  const Vector3 rotation = vector.block<3>(3);
  const double angle = std::sqrt(dot(rotation, rotation)) + 1e-300;
  const Matrix3 axis = skew(rotation * (1 / angle));
  return rigid(
    Matrix3::identity() + axis * std::sin(angle) + axis * axis * (1 - std::cos(angle)),
    vector.block<3>(0));
}

// The inverse of that, for a rotation of less than half a turn.
inline Matrix<6> vector_of(const Pose & pose)
{
  const Vector3 axis{{pose(2, 1) - pose(1, 2), pose(0, 2) - pose(2, 0), pose(1, 0) - pose(0, 1)}};
  const double sine = std::sqrt(dot(axis, axis)) + 1e-300;  // both are doubled
  const double cosine = pose(0, 0) + pose(1, 1) + pose(2, 2) - 1;
  Matrix<6> vector;
  vector.set_block(0, 0, pose.block<3>(0, 3));
  vector.set_block(3, 0, axis * (std::atan2(sine, cosine) / sine));
  return vector;
}
