#include "cpu/team.hpp"

#include <algorithm>
#include <atomic>
#include <cctype>
#include <cstdlib>
#include <exception>
#include <optional>
#include <string_view>

#ifdef _OPENMP
#include <omp.h>
#endif

#include "cpu/thread_pool.hpp"
#include "platform/machine.hpp"

namespace pyopso {
namespace {

// All in nanoseconds.
constexpr double kWorthTiming = 4e3;    // A loop guessed to be shorter just runs.
constexpr double kWorthThread = 1.5e4;  // The least work for which one more thread pays.
constexpr double kSlice = 5e6;          // The most work between two looks at Ctrl-C.
constexpr double kGrain = 2e4;          // The work that a dynamic schedule hands out at once.

double nanoseconds_now() { return seconds_now() * 1e9; }

// Busy cores are a fact about the machine, so one run's finding spares the next from repeating it.
std::atomic<double> rest_ends{0.0};

// Whether that much work would be over before threads are to be tried again.
bool resting(double work) {
  return nanoseconds_now() + work < rest_ends.load(std::memory_order_relaxed);
}

#ifdef _OPENMP
// The size of the calling thread's last team, whose threads OpenMP keeps for the next.
thread_local int kept_team = 1;

// libgomp's pool of threads does not survive a fork, and a child that uses it hangs. The pool is
// released before every fork from now on. A fork before this library was loaded may have left a
// dead one, so such a process opens nested regions, which do not use the pool.
bool pool_is_suspect() {
  static const bool suspect = [] {
    before_each_fork([] {
      omp_pause_resource_all(omp_pause_soft);
      kept_team = 1;
    });
    return was_forked();
  }();
  return suspect;
}

// Under OMP_PROC_BIND, OpenMP binds a thread when that first calls it or first leads a team. The
// thread is the user's, and whatever it starts later would inherit one core, so this undoes it.
class KeptAffinity {
 public:
  KeptAffinity() = default;
  KeptAffinity(const KeptAffinity&) = delete;
  KeptAffinity& operator=(const KeptAffinity&) = delete;
  ~KeptAffinity() {
    if (omp_get_proc_bind() != omp_proc_bind_false) set_thread_cores(cores_);
  }

 private:
  std::vector<int> cores_ = thread_cores();
};

// OMP_STACKSIZE in bytes, or 0. It is in kilobytes unless a letter follows.
std::size_t stack_bytes() {
  const char* text = std::getenv("OMP_STACKSIZE");
  if (text == nullptr) text = std::getenv("GOMP_STACKSIZE");
  if (text == nullptr) return 0;
  char* unit = nullptr;
  const std::size_t size = std::strtoull(text, &unit, 10);
  while (*unit == ' ') ++unit;
  const auto letter = static_cast<char>(std::tolower(static_cast<unsigned char>(*unit)));
  const std::size_t power = std::string_view("bkmg").find(letter);
  return size << (10 * (power == std::string_view::npos ? 1 : power));
}

int kept_threads() { return kept_team; }

// Calls `member(thread, size)` on a team of at most `size` threads. Thread 0 is the caller's.
template <class Member>
void on_team(int size, const Member& member) {
  std::optional<KeptAffinity> affinity;
  if (size > kept_team) affinity.emplace();
  if (pool_is_suspect()) {
#pragma omp parallel num_threads(1)
#pragma omp parallel num_threads(size)
    member(omp_get_thread_num(), omp_get_num_threads());
  } else {
#pragma omp parallel num_threads(size)
    member(omp_get_thread_num(), omp_get_num_threads());
    if (size > 1) kept_team = size;
  }
}

int default_threads() {
  const KeptAffinity affinity;
  return omp_in_parallel() != 0 ? 1 : omp_get_max_threads();
}
#else
constexpr int kMostThreads = 1024;

template <class Member>
void on_team(int size, const Member& member) {
  run_on_pool(size, std::cref(member));
}

// Workers and batch scripts limit every library's threads by OpenMP's variable.
int default_threads() {
  if (pool_size() == 0) return 1;
  const char* text = std::getenv("OMP_NUM_THREADS");
  const long given = text != nullptr ? std::strtol(text, nullptr, 10) : 0;
  return given >= 1 && given < kMostThreads ? static_cast<int>(given) : kMostThreads;
}

int kept_threads() { return std::max(pool_size(), 1); }
std::size_t stack_bytes() { return kPoolStackBytes; }
#endif

// The largest team of up to `size` that can be started. OpenMP would end the process instead.
int possible_team(int size) {
  static std::atomic<int> proven{1};
  const int kept = kept_threads();
  if (size <= kept || (size <= proven && address_space_limit() == kInfinity)) return size;
  size = kept + startable_threads(size - kept, stack_bytes());
  if (size > proven) proven = size;
  return size;
}

class Team final : public Threads {
 public:
  Team(int requested, int cores, InterruptPoller& poller)
      : forced_(requested != 0),
        limit_(forced_ ? requested : std::min(cores, default_threads())),
        poller_(poller) {}

  [[nodiscard]] int limit() const override { return limit_; }

  void run(Loop& loop, std::size_t items, Task task) override {
    if (items == 0) return;
    const double cost = loop.serial_cost > 0.0 ? loop.serial_cost : loop.guess;
    const double work = cost * static_cast<double>(items);
    const bool alone = limit_ == 1 || items == 1 || (loop.serial_by_default && !forced_);
    // Only timing can tell when a user's function turns slow, so it is sampled now and then.
    const bool known = loop.guess > 0.0 || (cost > 0.0 && ++loop.calls % 16 != 0);
    const bool brief = known && work < kWorthTiming;
    if (!alone && forced_) {
      share(loop, 0, items, task, limit_, cost);
    } else if (brief || (alone && !loop.interruptible)) {
      task(0, items, 0);
    } else if (alone || (cost > 0.0 && (work < 2 * kWorthThread || resting(work)))) {
      serial(loop, 0, items, task, cost);
    } else {
      try_sharing(loop, items, task);
    }
  }

 private:
  // The items that take about `span`, or one where the cost is unknown.
  static std::size_t items_in(double span, double cost, std::size_t most) {
    if (cost <= 0.0) return 1;
    return std::max<std::size_t>(
        1, static_cast<std::size_t>(std::min(span / cost, static_cast<double>(most))));
  }

  void serial(Loop& loop, std::size_t begin, std::size_t end, Task task, double cost) {
    const double start = nanoseconds_now();
    for (std::size_t next = begin; next < end;) {
      const std::size_t count = items_in(kSlice, cost, end - next);
      task(next, next + count, 0);
      next += count;
      const double now = nanoseconds_now();
      cost = std::max(now - start, 1.0) / static_cast<double>(next - begin);
      if (loop.interruptible) poller_.check(now * 1e-9);
    }
    loop.serial_cost = cost;
  }

  // Threads can lose badly when the cores are busy: a barrier then takes a whole time slice. So
  // their savings are counted, and once those are spent short loops stay serial for a while.
  void try_sharing(Loop& loop, std::size_t items, Task task) {
    std::size_t begin = 0;
    if (loop.guess == 0.0 && loop.serial_cost == 0.0) serial(loop, 0, ++begin, task, 0.0);
    const double cost = loop.serial_cost > 0.0 ? loop.serial_cost : loop.guess;
    const double work = cost * static_cast<double>(items - begin);
    const int size = static_cast<int>(std::min(work / kWorthThread, static_cast<double>(limit_)));
    if (size < 2) {
      serial(loop, begin, items, task, cost);
      return;
    }
    const double start = nanoseconds_now();
    share(loop, begin, items, task, size, cost);
    const double taken = nanoseconds_now() - start;
    const double alone = loop.serial_cost * static_cast<double>(items - begin);
    loop.credit = std::min(loop.credit + alone - taken, 50 * alone);
    if (loop.credit < -2e5) {  // Waking the team costs about this much once.
      rest_ends.store(start + taken - 20 * loop.credit, std::memory_order_relaxed);
      loop.credit = 0.0;
    }
  }

  void share(Loop& loop, std::size_t begin, std::size_t end, Task task, int size, double cost) {
    const std::size_t items = end - begin;
    const int wanted = static_cast<int>(std::min(static_cast<std::size_t>(size), items));
    size = possible_team(std::min(wanted, possible_));
    if (size < wanted) possible_ = size;
    // Handing out single cheap items would cost more than evening out their work could save.
    const bool dynamic = loop.schedule == Schedule::kDynamic ||
                         (loop.schedule == Schedule::kAuto &&
                          (cost == 0.0 || cost * static_cast<double>(items) > 4 * kGrain * size));
    const std::size_t fair = items / static_cast<std::size_t>(size);
    const std::size_t step = dynamic              ? items_in(kGrain, cost, fair)
                             : loop.interruptible ? items_in(kSlice, cost, items)
                                                  : items;
    std::atomic<std::size_t> next{begin};
    std::atomic<std::uint64_t> busy{1};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;
    on_team(size, [&](int thread, int team) {
      const auto cut = [&](int k) {
        return begin + items * static_cast<std::size_t>(k) / static_cast<std::size_t>(team);
      };
      const std::size_t stop = dynamic ? end : cut(thread + 1);
      const double start = nanoseconds_now();
      std::size_t handled = 0;
      try {
        while (!failed.load(std::memory_order_relaxed)) {
          const std::size_t first = dynamic ? next.fetch_add(step) : cut(thread) + handled;
          if (first >= stop) break;
          const std::size_t last = std::min(first + step, stop);
          task(first, last, thread);
          handled += last - first;
          if (thread == 0 && loop.interruptible) poller_.check(seconds_now());
        }
      } catch (...) {
        if (!failed.exchange(true)) failure = std::current_exception();
      }
      busy += static_cast<std::uint64_t>(nanoseconds_now() - start);
    });
    if (failure) std::rethrow_exception(failure);
    loop.serial_cost = static_cast<double>(busy.load()) / static_cast<double>(items);
  }

  bool forced_;
  int limit_;
  int possible_ = limit_;  // Less once there has been no room for that many.
  InterruptPoller& poller_;
};

}  // namespace

bool has_openmp() {
#ifdef _OPENMP
  return true;
#else
  return false;
#endif
}

std::vector<int> openmp_cores() {
  std::vector<int> cores;
#ifdef _OPENMP
  const KeptAffinity affinity;
  if (omp_get_proc_bind() == omp_proc_bind_false) return cores;
  for (int place = 0; place < omp_get_num_places(); ++place) {
    const std::size_t before = cores.size();
    cores.resize(before + static_cast<std::size_t>(omp_get_place_num_procs(place)));
    omp_get_place_proc_ids(place, cores.data() + before);
  }
#endif
  return cores;
}

std::unique_ptr<Threads> make_team(int requested, int cores, InterruptPoller& poller) {
  if (const int possible = possible_team(requested); possible < requested) {
    fail(Fault::kMemory, Subject{"threads"}, "threads is ", requested,
         ", but this process has room for only ", possible,
         "; use fewer, or raise the limit on its memory (ulimit -v) or its threads (ulimit -u)");
  }
  return std::make_unique<Team>(requested, cores, poller);
}

}  // namespace pyopso
