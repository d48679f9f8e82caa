// The little that is used of Python's stable binary interface and of NumPy's, so that building needs
// the headers of neither.
#pragma once

#include <cstddef>

struct PyObject;

struct PyMethodDef
{
  const char * name;
  PyObject * (*function)(PyObject * self, PyObject * arguments);
  int flags;
  const char * doc;
};

constexpr int kTakesATuple = 1;  // METH_VARARGS

extern "C" {
PyObject * PyCFunction_NewEx(PyMethodDef *, PyObject * self, PyObject * module);
PyObject * PyErr_Occurred();
void * PyEval_SaveThread();
void PyEval_RestoreThread(void *);
double PyFloat_AsDouble(PyObject *);
long long PyLong_AsLongLongAndOverflow(PyObject *, int * overflow);
void * PyLong_AsVoidPtr(PyObject *);
PyObject * PyLong_FromLongLong(long long);
PyObject * PyNumber_Long(PyObject *);
PyObject * PyObject_CallFunction(PyObject *, const char * format, ...);
PyObject * PyObject_CallObject(PyObject *, PyObject * arguments);
PyObject * PyObject_Type(PyObject *);
PyObject * PyTuple_GetItem(PyObject *, ptrdiff_t);
PyObject * PyTuple_New(ptrdiff_t);
int PyTuple_SetItem(PyObject *, ptrdiff_t, PyObject *);
ptrdiff_t PyTuple_Size(PyObject *);
PyObject * Py_BuildValue(const char * format, ...);
void Py_DecRef(PyObject *);
}

// What follows an object's header in an `ndarray`, in NumPy 1 and 2.
struct NumpyArray
{
  char * data;
  int rank;
  ptrdiff_t * sides, * strides;
  PyObject * base, * dtype;
  int flags;
};

constexpr int kContiguous = 0x1, kAligned = 0x100, kWritable = 0x400;
