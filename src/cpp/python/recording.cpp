#include "python/recording.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

#include <algorithm>
#include <cstring>
#include <memory>
#include <mutex>
#include <new>
#include <string>
#include <utility>
#include <vector>

namespace pyopso::binding {
namespace {

// Rows as a recorder is given them, all of one width.
struct Block {
  std::size_t width = 0;
  std::vector<double> numbers;
  std::string details;  // Those of each row, ended by a NUL.
  bool has_details = false;

  [[nodiscard]] std::size_t size() const { return numbers.size() / width; }

  // Takes rows from `first` on, of those that the optimizer's recorder is being given.
  void add(const pyopso_optimizer* optimizer, const double* rows, std::size_t first,
           std::size_t end) {
    add_details(optimizer, first, end);
    numbers.insert(numbers.end(), rows + first * width, rows + end * width);
  }

  void add_details(const pyopso_optimizer* optimizer, std::size_t first, std::size_t end) {
    for (std::size_t row = first; row < end; ++row) {
      const char* text = pyopso_recorded_details(optimizer, row);
      const std::size_t length = std::strlen(text);
      if (length != 0 && !std::exchange(has_details, true)) {
        // Growing would copy them all, and touch twice the pages.
        constexpr std::size_t kMostReserved = 1 << 24;
        details.reserve(std::min(numbers.capacity() / width * length * 5 / 4, kMostReserved));
      }
      details.append(text, length + 1);
    }
  }

  // An array of some rows, and their `texts`.
  [[nodiscard]] py::tuple to_python(std::size_t first, std::size_t end) const {
    return py::make_tuple(copy_out(numbers.data() + first * width, end - first, width),
                          texts(first, end));
  }

  // The details of some rows, each as text or None. Without any, the list is None.
  [[nodiscard]] py::object texts(std::size_t first, std::size_t end) const {
    if (!has_details) return py::none();
    py::list found;
    const char* at = details.data();
    for (std::size_t row = 0; row < end; ++row) {
      const std::size_t length = std::strlen(at);
      const char* text = std::exchange(at, at + length + 1);
      if (row < first) continue;
      const auto size = static_cast<py::ssize_t>(length);
      found.append(size == 0 ? py::none()
                             : py::reinterpret_steal<py::object>(
                                   PyUnicode_DecodeUTF8(text, size, "replace")));
    }
    return found;
  }
};

// Touching fresh pages one by one takes longer than all else in keeping a row.
void ask_for_huge_pages([[maybe_unused]] std::vector<double>& numbers) {
#ifdef __linux__
  constexpr std::size_t kPage = 1 << 21;
  void* start = numbers.data();
  std::size_t bytes = numbers.capacity() * sizeof(double);
  if (std::align(kPage, kPage, start, bytes) != nullptr) madvise(start, bytes, MADV_HUGEPAGE);
#endif
}

// Only grows, so its first rows can be read at any later time and from any thread.
class Store {
 public:
  explicit Store(std::size_t most_bytes) : room_(most_bytes) {}

  // Returns whether these rows were the ones that filled it.
  bool add(const pyopso_optimizer* optimizer, const double* rows, std::size_t count,
           std::size_t width) {
    const std::lock_guard<std::mutex> turn(lock_);
    if (full_) return false;
    const std::size_t fitting = std::min(count, room_ / (width * sizeof(double)));
    for (std::size_t first = 0; first < fitting;) {
      Block& block = block_with_room(width);
      const std::size_t before = block.details.size();
      const std::size_t end =
          std::min(fitting, first + block.numbers.capacity() / width - block.size());
      block.add(optimizer, rows, first, end);
      room_ -=
          std::min(room_, (end - first) * width * sizeof(double) + block.details.size() - before);
      size_ += end - first;
      first = end;
    }
    full_ = fitting < count;
    return full_;
  }

  // Counts rows that are kept elsewhere.
  void spend(std::size_t bytes) {
    const std::lock_guard<std::mutex> turn(lock_);
    room_ -= std::min(room_, bytes);
  }

  std::size_t size() {
    const std::lock_guard<std::mutex> turn(lock_);
    return size_;
  }

  bool full() {
    const std::lock_guard<std::mutex> turn(lock_);
    return full_;
  }

  py::list read(std::size_t first, std::size_t end) {
    py::list pieces;
    for (std::size_t index = 0, start = 0; start < end; ++index) {
      Block copy;  // Making Python objects may run any code, so the lock is not held for that.
      {
        const std::lock_guard<std::mutex> turn(lock_);
        const Block& block = blocks_.at(index);
        if (start + block.size() <= first) {
          start += block.size();
          continue;
        }
        copy = block;
      }
      pieces.append(
          copy.to_python(std::max(first, start) - start, std::min(end - start, copy.size())));
      start += copy.size();
    }
    return pieces;
  }

 private:
  // Blocks never move their numbers, and each is twice as large as the last until they are large.
  Block& block_with_room(std::size_t width) {
    constexpr std::size_t kFewest = 1 << 10, kMostSmall = 1 << 15, kLarge = 1 << 20;
    const Block* last = blocks_.empty() ? nullptr : &blocks_.back();
    if (last == nullptr || last->width != width ||
        last->numbers.size() + width > last->numbers.capacity()) {
      Block block;
      block.width = width;
      const std::size_t twice = last == nullptr ? kFewest : 2 * last->numbers.capacity();
      block.numbers.reserve(std::max(width, twice <= kMostSmall ? twice : kLarge));
      ask_for_huge_pages(block.numbers);
      blocks_.push_back(std::move(block));
    }
    return blocks_.back();
  }

  std::mutex lock_;
  std::vector<Block> blocks_;
  std::size_t room_, size_ = 0;
  bool full_ = false;
};

struct Recording {
  Engine* engine;
  std::shared_ptr<Store> store;
  // Null where there is none. The first is given all rows, and the second comes before a save.
  Engine::Hook* each;
  Engine::Hook* flush;

  // An OSError of `flush` keeps the checkpoint from being replaced.
  [[nodiscard]] int call_flush() const {
    bool unwritten = false;
    const int error = flush == nullptr ? 0 : engine->calling_back([&] {
      try {
        flush->callable();
      } catch (const py::error_already_set& raised) {
        unwritten = raised.matches(PyExc_OSError);
        throw;
      }
    });
    return unwritten ? PYOPSO_ERROR_FILE : error;
  }

  int take(const double* rows, std::size_t count, std::size_t width) const {
    if (count == 0) {
      if (const int error = call_flush()) return error;
    } else if (store && store->add(engine->handle(), rows, count, width) && each == nullptr) {
      if (const int error = call_flush()) return error;
      pyopso_set_recorder(engine->handle(), nullptr, nullptr);  // On ranks it must go on.
    }
    return each == nullptr ? 0 : engine->calling_back([&] {
      Block block;
      block.width = width;
      block.add_details(engine->handle(), 0, count);
      each->callable(copy_out(rows, count, width), block.texts(0, count));
    });
  }
};

int record(const double* rows, std::size_t count, std::size_t width, void* user) {
  try {
    return static_cast<const Recording*>(user)->take(rows, count, width);
  } catch (const std::bad_alloc&) {
    pyopso_explain("there is no memory left for the evaluations");
    return PYOPSO_ERROR_MEMORY;
  }
}

void set_recorder(Engine& engine, std::shared_ptr<Store> store, py::object each, py::object flush) {
  const auto hook = [&](py::object callable) {
    return callable.is_none() ? nullptr : engine.hook(std::move(callable));
  };
  const auto recording = std::make_shared<Recording>(
      Recording{&engine, std::move(store), hook(std::move(each)), hook(std::move(flush))});
  engine.call(pyopso_set_recorder, record, recording.get());
  engine.recording = recording;
}

}  // namespace

void bind_recording(py::module_& module, py::class_<Engine>& type) {
  py::class_<Store, std::shared_ptr<Store>>(module, "Store")
      .def(py::init<std::size_t>())
      .def("spend", &Store::spend)
      .def("size", &Store::size)
      .def("full", &Store::full)
      .def("read", &Store::read);
  type.def("set_recorder", &set_recorder).def("stop_recording", [](Engine& engine) {
    engine.call(pyopso_set_recorder, nullptr, nullptr);
  });
}

}  // namespace pyopso::binding
