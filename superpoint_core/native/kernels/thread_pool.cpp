#include "thread_pool.hpp"

#include <pthread.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <system_error>
#include <thread>

#include "simd.hpp"

namespace
{

constexpr int kMostThreads = 16;
// A frame's kernels follow each other within this, and waking a thread takes as long as some do.
constexpr std::chrono::microseconds kStayAwake(100);

thread_local int allowed_threads = 1;

// A helper may come late or never. Each thread starts on its own part, for which its cache is warm,
// and then takes what is left of the others'.
struct Job
{
  void (* run)(const void *, int);
  const void * work;
  int tasks, size;
  struct alignas(64) {std::atomic<int> count{0};} taken[kMostThreads];

  void drain(int member)
  {
    for (int turn = 0; turn < size; ++turn) {
      const int part = (member + turn) % size, end = tasks * (part + 1) / size;
      for (int task; (task = tasks * part / size + taken[part].count++) < end; ) {
        run(work, task);
      }
    }
  }
};

class ThreadPool
{
public:
  void run(Job & job)
  {
    if (is_busy_.exchange(true)) {  // with another thread's job
      return job.drain(0);
    }
    try {
      for (; count_ + 1 < job.size; ++count_) {
        std::thread(&ThreadPool::help, this, count_ + 1).detach();
      }
    } catch (const std::system_error &) {  // those that exist do the work
    }
    job_ = &job, ++jobs_;
    if (asleep_) {
      const std::lock_guard<std::mutex> lock(mutex_);
      alarm_.notify_all();
    }
    job.drain(0);
    job_ = nullptr;
    while (at_work_) {
      std::this_thread::yield();
    }
    is_busy_ = false;
  }

private:
  void help(int member)
  {
    for (uint64_t seen = 0; ; ) {
      const auto bedtime = std::chrono::steady_clock::now() + kStayAwake;
      while (jobs_ == seen && std::chrono::steady_clock::now() < bedtime) {
        std::this_thread::yield();
      }
      if (jobs_ == seen) {
        std::unique_lock<std::mutex> lock(mutex_);
        ++asleep_;
        alarm_.wait(lock, [&] {return jobs_ != seen;});
        --asleep_;
      }
      seen = jobs_;
      ++at_work_;
      if (Job * job = job_; job && member < job->size) {
        job->drain(member);
      }
      --at_work_;
    }
  }

  int count_ = 0;
  std::atomic<bool> is_busy_{false};
  std::atomic<Job *> job_{nullptr};
  std::atomic<uint64_t> jobs_{0};
  std::atomic<int> at_work_{0}, asleep_{0};
  std::mutex mutex_;
  std::condition_variable alarm_;
};

// Never freed, since its threads never end. A forked child has none of them.
ThreadPool * pool = new ThreadPool;
const int kOnFork = pthread_atfork(nullptr, nullptr, [] {pool = new ThreadPool;});

}  // namespace

int thread_count() {return allowed_threads;}

void share_tasks(int tasks, void (* run)(const void *, int), const void * work)
{
  Job job{run, work, tasks, std::min(allowed_threads, tasks), {}};
  job.size > 1 ? pool->run(job) : job.drain(0);
}

// For the calling thread's kernels. Returns the number until now.
KERNEL int allow_threads(int count)
{
  const int before = allowed_threads;
  allowed_threads = std::clamp(count, 1, kMostThreads);
  return before;
}
ENTRY(allow_threads);
