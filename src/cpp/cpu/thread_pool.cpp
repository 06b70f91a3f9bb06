#include "cpu/thread_pool.hpp"

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "core/base/interrupt_poller.hpp"
#include "core/base/per_thread.hpp"
#include "platform/system_file.hpp"

namespace pyopso {
namespace {

// Waking a thread that sleeps costs as much as a short loop, so it first waits this long awake.
constexpr double kAwakeSeconds = 2e-4;

thread_local bool in_pool_team = false;

class ThreadPool {
 public:
  ThreadPool() = default;
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool() {
    begin_round(nullptr, 0);
    for (const auto& helper : helpers_) pthread_join(helper->thread, nullptr);
  }

  [[nodiscard]] bool inherited() const { return process_ != process_id(); }
  [[nodiscard]] int size() const { return static_cast<int>(helpers_.size()) + 1; }

  void run(int wanted, const std::function<void(int, int)>& member) {
    while (size() < wanted && add_helper()) {
    }
    begin_round(&member, std::min(wanted, size()));
    in_pool_team = true;
    member(0, team_);
    in_pool_team = false;
    await([&] { return unfinished_ == 0; });
  }

 private:
  struct Helper {
    ThreadPool* pool;
    int number;
    std::uint64_t round;
    pthread_t thread{};
  };

  bool add_helper() {
    Helper& helper = *helpers_.emplace_back(std::make_unique<Helper>(Helper{this, size(), round_}));
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, kPoolStackBytes);
    const auto start = [](void* self) -> void* {
      static_cast<Helper*>(self)->pool->serve(*static_cast<Helper*>(self));
      return nullptr;
    };
    const bool started = pthread_create(&helper.thread, &attributes, start, &helper) == 0;
    pthread_attr_destroy(&attributes);
    if (!started) helpers_.pop_back();
    return started;
  }

  // Every helper answers each round, so none can miss one. A round without a member is the last.
  void begin_round(const std::function<void(int, int)>* member, int team) {
    member_ = member;
    team_ = team;
    unfinished_ = size() - 1;
    ++round_;
    wake();
  }

  void serve(Helper& helper) {
    in_pool_team = true;
    for (;; ++helper.round) {
      await([&] { return round_ != helper.round; });
      if (member_ == nullptr) return;
      if (helper.number < team_) (*member_)(helper.number, team_);
      if (--unfinished_ == 0) wake();
    }
  }

  template <class Condition>
  void await(Condition holds) {
    for (const double start = seconds_now(); seconds_now() - start < kAwakeSeconds;) {
      if (holds()) return;
      std::this_thread::yield();
    }
    std::unique_lock<std::mutex> turn(lock_);
    changed_.wait(turn, holds);
  }

  void wake() {
    const std::lock_guard<std::mutex> turn(lock_);
    changed_.notify_all();
  }

  std::int64_t process_ = process_id();
  std::vector<std::unique_ptr<Helper>> helpers_;
  const std::function<void(int, int)>* member_ = nullptr;
  int team_ = 0;
  std::atomic<std::uint64_t> round_ = 0;
  std::atomic<int> unfinished_ = 0;
  std::mutex lock_;
  std::condition_variable changed_;
};

// A forked child has none of its parent's threads, so it must neither use nor join them.
struct UnlessInherited {
  void operator()(ThreadPool* pool) const {
    if (!pool->inherited()) delete pool;
  }
};

ThreadPool& own_pool() {
  thread_local PerThread<std::unique_ptr<ThreadPool, UnlessInherited>> pool;
  if (!pool.get() || pool.get()->inherited()) pool.get().reset(new ThreadPool);
  return *pool.get();
}

}  // namespace

void run_on_pool(int size, const std::function<void(int, int)>& member) {
  size == 1 || in_pool_team ? member(0, 1) : own_pool().run(size, member);
}

int pool_size() { return in_pool_team ? 0 : own_pool().size(); }

}  // namespace pyopso
