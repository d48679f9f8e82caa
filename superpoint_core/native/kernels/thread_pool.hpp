// Shares tasks between the calling thread and helpers. No result depends on who does which.
#pragma once

// How many threads the calling one may use, itself included.
int thread_count();

void share_tasks(int tasks, void (* run)(const void * work, int task), const void * work);

// Calls `work(first, end)` for ranges of `each` that cover 0 to `count`.
template<class Work>
void share(int count, int each, Work work)
{
  const auto task = [&](int index) {
      work(index * each, count - index * each < each ? count : (index + 1) * each);
    };
  share_tasks(
    (count + each - 1) / each,
    [](const void * given, int index) {(*static_cast<decltype(&task)>(given))(index);}, &task);
}
