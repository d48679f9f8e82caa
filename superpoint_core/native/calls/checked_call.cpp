// Checks a call's arguments against a kernel's signature, and then runs the kernel.
// A frame passes over a hundred arrays, and checking them in Python took a sixth of the tracker's time.
#include <algorithm>
#include <limits>

#include "entry.hpp"
#include "python_abi.hpp"

namespace
{

constexpr int kMostParameters = 64, kMostSizes = 32, kFrameBytes = 1024;  // as in binding.py
constexpr int kUnnamed = -1;
constexpr int64_t kUnknown = std::numeric_limits<int64_t>::min();

enum Fault {kCount, kShape, kNumber, kIndex};

// binding.py lays out the same two records.
struct Parameter
{
  PyObject * dtype, * converted;
  int32_t kind;  // a number's letter; or 'a' for an array, 's' for a side's length, 'r' for a record
  int32_t offset;  // of its value, in the frame
  int32_t size;  // the named size that it is; of a record, the offset of its fields
  int32_t is_optional, is_written;
  int32_t rank, sides[3];  // each is a length, or the complement of a named size
  int32_t item_bytes, index_count, index_offsets[2], index_sizes[2];  // int64 indices in each item
};

struct Signature
{
  const Entry * entry;
  const Parameter * parameters;
  const int32_t * required_sizes;
  PyObject * ndarray, * none, * require, * refuse;
  int32_t header_bytes, parameter_count, argument_count, size_count, required_count, is_brief;
};

// A function that returns false or null has set Python's error. There is no destructor, since Python
// ends a daemon thread by unwinding it without the GIL.
class Call
{
public:
  explicit Call(const Signature & signature)
  : signature_(signature) {std::fill_n(sizes_, signature.size_count, kUnknown);}

  PyObject * run(PyObject * arguments)
  {
    PyObject * result = take(arguments) && complete() && meets_requirements() ? run_kernel() : nullptr;
    std::for_each(copies_, copies_ + copy_count_, Py_DecRef);
    return result;
  }

private:
  bool take(PyObject * arguments)
  {
    if (PyTuple_Size(arguments) != signature_.argument_count) {
      return refuse(kCount, 0, arguments);
    }
    for (int at = 0, given = 0; at < signature_.parameter_count; ++at) {
      if (const int kind = signature_.parameters[at].kind; kind != 's' && kind != 'r') {
        PyObject * value = values_[at] = PyTuple_GetItem(arguments, given++);
        if (!(kind == 'a' ? take_array(at, value) : take_number(at, value))) {
          return false;
        }
      }
    }
    return true;
  }

  bool take_array(int at, PyObject * value)
  {
    const Parameter & own = signature_.parameters[at];
    if (own.is_optional && value == signature_.none) {
      return put<void *>(own, nullptr);
    }
    if (!is_usable(own, value)) {
      if (!(value = PyObject_CallFunction(own.converted, "(O)", value))) {
        return false;
      }
      values_[at] = copies_[copy_count_++] = value;
    }
    const NumpyArray & array = array_of(value);
    bool fits = array.rank == own.rank;
    for (int axis = 0; fits && axis < own.rank; ++axis) {
      const int side = own.sides[axis];
      fits = side < 0 ? bind(~side, array.sides[axis]) : array.sides[axis] == side;
    }
    return fits ? put(own, array.data) : refuse(kShape, at, value);
  }

  bool is_usable(const Parameter & own, PyObject * value) const
  {
    PyObject * type = PyObject_Type(value);
    Py_DecRef(type);
    const int flags = kContiguous | kAligned | (own.is_written ? kWritable : 0);
    return type == signature_.ndarray && array_of(value).dtype == own.dtype &&
           (array_of(value).flags & flags) == flags;
  }

  bool take_number(int at, PyObject * value)
  {
    const Parameter & own = signature_.parameters[at];
    if (own.kind == 'f' || own.kind == 'd') {
      const double number = PyFloat_AsDouble(value);
      return !PyErr_Occurred() && (own.kind == 'f' ? put<float>(own, number) : put(own, number));
    }
    PyObject * whole = PyNumber_Long(value);
    if (!whole) {
      return false;
    }
    int overflow;
    const int64_t number = PyLong_AsLongLongAndOverflow(whole, &overflow);
    Py_DecRef(whole);
    if (overflow || (own.kind == 'i' && !is_int(number)) || (own.size != kUnnamed && !bind(own.size, number))) {
      return refuse(kNumber, at, value);
    }
    return own.kind == 'i' ? put<int>(own, number) : put(own, number);
  }

  // With what needs every size to be known.
  bool complete()
  {
    for (int at = 0; at < signature_.parameter_count; ++at) {
      const Parameter & own = signature_.parameters[at];
      if (own.kind == 's') {
        put<int>(own, sizes_[own.size] == kUnknown ? 0 : sizes_[own.size]);
      } else if (own.kind == 'r') {
        put(own, frame_ + own.size);
      } else if (own.index_count && !are_indices_within(own, array_of(values_[at]))) {
        return refuse(kIndex, at, values_[at]);
      }
    }
    return true;
  }

  bool are_indices_within(const Parameter & own, const NumpyArray & array) const
  {
    bool are_all = true;
    for (int i = 0; i < own.index_count; ++i) {
      const uint64_t size = std::max<int64_t>(sizes_[own.index_sizes[i]], 0);
      for (ptrdiff_t row = 0; row < array.sides[0]; ++row) {
        are_all &= value_at<uint64_t>(array.data + row * own.item_bytes + own.index_offsets[i]) < size;
      }
    }
    return are_all;
  }

  bool meets_requirements() const
  {
    if (!signature_.required_count) {
      return true;
    }
    PyObject * sizes = tuple_of_sizes(signature_.required_sizes, signature_.required_count);
    PyObject * answer = sizes ? PyObject_CallObject(signature_.require, sizes) : nullptr;
    Py_DecRef(sizes), Py_DecRef(answer);
    return answer;
  }

  PyObject * run_kernel() const
  {
    char result[kSlotBytes] = {};
    void * thread = signature_.is_brief ? nullptr : PyEval_SaveThread();
    signature_.entry->run(frame_, result);
    if (thread) {
      PyEval_RestoreThread(thread);
    }
    return signature_.entry->types[0] == 'd' ? Py_BuildValue("d", value_at<double>(result)) :
           PyLong_FromLongLong(value_at<int>(result));
  }

  // Python words the error.
  bool refuse(Fault fault, int at, PyObject * value) const
  {
    if (PyObject * sizes = tuple_of_sizes(nullptr, signature_.size_count)) {
      Py_DecRef(PyObject_CallFunction(signature_.refuse, "iiON", fault, at, value, sizes));
    }
    return false;
  }

  // Those `chosen`, or else the first so many. One that no argument has told is None.
  PyObject * tuple_of_sizes(const int32_t * chosen, int count) const
  {
    PyObject * tuple = PyTuple_New(count);
    for (int i = 0; tuple && i < count; ++i) {
      const int64_t size = sizes_[chosen ? chosen[i] : i];
      PyTuple_SetItem(tuple, i, size == kUnknown ? Py_BuildValue("") : PyLong_FromLongLong(size));
    }
    return tuple;
  }

  // The first argument that has a named size settles it.
  bool bind(int name, int64_t size)
  {
    if (sizes_[name] == kUnknown && is_int(size)) {
      sizes_[name] = size;
    }
    return sizes_[name] == size;
  }

  template<class Value>
  bool put(const Parameter & own, Value value)
  {
    std::memcpy(frame_ + own.offset, &value, sizeof value);
    return true;
  }

  const NumpyArray & array_of(PyObject * value) const
  {
    return *reinterpret_cast<const NumpyArray *>(reinterpret_cast<char *>(value) + signature_.header_bytes);
  }

  static bool is_int(int64_t number) {return number == static_cast<int>(number);}

  const Signature & signature_;
  alignas(kSlotBytes) char frame_[kFrameBytes];  // a slot for each argument, and then the records
  int64_t sizes_[kMostSizes];
  PyObject * values_[kMostParameters], * copies_[kMostParameters];
  int copy_count_ = 0;
};

PyObject * checked_call(PyObject * bound, PyObject * arguments)
{
  return Call(*static_cast<const Signature *>(PyLong_AsVoidPtr(PyTuple_GetItem(bound, 0)))).run(arguments);
}

}  // namespace

// A function for Python. `bound` is a signature's address, and then whatever keeps that alive.
KERNEL PyObject * checked_function(PyObject * bound)
{
  static PyMethodDef definition{"kernel", checked_call, kTakesATuple, nullptr};
  return PyCFunction_NewEx(&definition, bound, nullptr);
}
