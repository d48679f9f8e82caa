// How a library offers a kernel to Python: in one form, whatever its parameters are.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#define KERNEL extern "C" __attribute__((visibility("default")))
// Follows the definition of each kernel that Python calls.
#define ENTRY(kernel) KERNEL const Entry kernel ## _entry = entry_of<kernel>(kernel)

constexpr int kSlotBytes = 8;  // of each argument, and of the result

struct Entry
{
  void (* run)(const char * arguments, char * result);
  const char * types;  // the result's and then each parameter's, in the letters of Python's `struct`
};

template<class Value>
constexpr char letter_of()
{
  using std::is_same_v;
  return std::is_pointer_v<Value> ? 'P' : is_same_v<Value, int> ? 'i' : is_same_v<Value, int64_t> ? 'q' :
         is_same_v<Value, float> ? 'f' : is_same_v<Value, double> ? 'd' : 'x';
}

template<class Value>
Value value_at(const char * place)
{
  Value value;
  std::memcpy(&value, place, sizeof value);
  return value;
}

template<auto kKernel, class Result, class ... Values>
struct Unpacking
{
  static constexpr char kTypes[] = {letter_of<Result>(), letter_of<Values>()..., 0};

  template<size_t... kAt>
  static Result call([[maybe_unused]] const char * arguments, std::index_sequence<kAt...>)
  {
    return kKernel(value_at<Values>(arguments + kAt * kSlotBytes)...);
  }

  static void run(const char * arguments, [[maybe_unused]] char * result)
  {
    if constexpr (std::is_void_v<Result>) {
      call(arguments, std::index_sequence_for<Values...>());
    } else {
      const Result value = call(arguments, std::index_sequence_for<Values...>());
      std::memcpy(result, &value, sizeof value);
    }
  }
};

template<auto kKernel, class Result, class ... Values>
constexpr Entry entry_of(Result (*)(Values...))
{
  return {Unpacking<kKernel, Result, Values...>::run, Unpacking<kKernel, Result, Values...>::kTypes};
}
