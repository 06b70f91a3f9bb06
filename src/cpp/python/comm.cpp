// A pyopso_comm over an mpi4py communicator.
//
// mpi4py's methods are called straight from here. No bytecode runs during an exchange, so neither
// can a signal handler, whose exception would leave the other ranks waiting for the rest of it.
#include <algorithm>
#include <array>
#include <string>

#include "python/engine.hpp"

namespace pyopso::binding {
namespace {

py::memoryview view(void* data, std::size_t bytes) {
  return py::memoryview::from_memory(data, static_cast<py::ssize_t>(bytes));
}

class Channel {
 public:
  // `claims` says that this rank has a callback, and `may_leave` that it can walk away from the run
  // between two calls.
  Channel(py::object given, bool claims, bool may_leave)
      : mpi_(py::module_::import("mpi4py.MPI")),
        in_place_(mpi_.attr("IN_PLACE")),
        given_(std::move(given)),
        rank_(given_.attr("Get_rank")().cast<int>()),
        size_(given_.attr("Get_size")().cast<int>()),
        claimant_(claims ? rank_ : size_),
        may_leave_(may_leave) {}

  [[nodiscard]] int claimant() const { return claimant_; }
  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] py::object comm() const { return comm_; }

  // Answers the others' next check of attendance, without waiting for them. Returns the request,
  // or None if they will make no such check.
  py::object leave() {
    if (comm_.is_none() || !may_leave_ || failed_ || absent_ < size_) return py::none();
    return answer(rank_);
  }

  pyopso_comm table() {
    return {rank_,
            size_,
            this,
            [](void* buffer, const std::size_t* bytes, void* user) {
              return attempt(user, [&](Channel& it) { it.allgather(buffer, bytes); });
            },
            [](void* buffer, std::size_t bytes, int root, void* user) {
              return attempt(user, [&](Channel& it) { it.bcast_(view(buffer, bytes), root); });
            },
            [](const pyopso_message* sends, std::size_t send_count, const pyopso_message* receives,
               std::size_t receive_count, void* user) {
              return attempt(user, [&](Channel& it) {
                py::list requests;
                it.post("Irecv", receives, receive_count, requests);
                it.post("Isend", sends, send_count, requests);
                it.mpi_.attr("Request").attr("Waitall")(requests);
              });
            }};
  }

 private:
  template <class Body>
  static int attempt(void* user, Body body) noexcept {
    Channel& channel = *static_cast<Channel*>(user);
    const py::gil_scoped_acquire acquired;
    try {
      body(channel);
      return 0;
    } catch (const std::exception& error) {
      channel.failed_ = channel.absent_ == channel.size_;
      pyopso_explain(error.what());
      return PYOPSO_ERROR_PEER;
    }
  }

  // Waits for the first exchange, so that a rank can still report a fault in its own set-up.
  void open() {
    absent_ = size_;
    comm_ = given_.attr("Dup")();
    bcast_ = comm_.attr("Bcast");
    allgather_ = comm_.attr("Allgather");
    allgatherv_ = comm_.attr("Allgatherv");
    std::array<int, 2> terms{claimant_, may_leave_ ? 0 : 1};
    comm_.attr("Allreduce")(in_place_, py::make_tuple(view(&terms, sizeof terms), mpi_.attr("INT")),
                            mpi_.attr("MIN"));
    claimant_ = terms[0];
    may_leave_ = terms[1] == 0;
  }

  // When the request completes, `absent_` is the lowest rank that has left, or else the size.
  py::object answer(int own) {
    absent_ = own;
    return comm_.attr("Iallreduce")(
        in_place_, py::make_tuple(view(&absent_, sizeof absent_), mpi_.attr("INT")),
        mpi_.attr("MIN"));
  }

  // Every collective call of the core begins with one of these.
  void allgather(void* buffer, const std::size_t* bytes) {
    if (comm_.is_none()) {
      open();
    } else if (may_leave_) {
      answer(size_).attr("Wait")();
      if (absent_ < size_) {
        throw std::runtime_error("rank " + std::to_string(absent_) +
                                 " has exited or dropped its optimizer, and so never made this "
                                 "call, which every rank must make");
      }
    }
    const auto size = static_cast<std::size_t>(size_);
    if (std::all_of(bytes, bytes + size, [&](std::size_t part) { return part == bytes[0]; })) {
      allgather_(in_place_, view(buffer, size * bytes[0]));
      return;
    }
    py::list counts(size);
    std::size_t total = 0;
    for (std::size_t r = 0; r < size; total += bytes[r++]) counts[r] = bytes[r];
    allgatherv_(in_place_, py::make_tuple(view(buffer, total), counts));
  }

  void post(const char* method, const pyopso_message* messages, std::size_t count,
            py::list& requests) const {
    for (const pyopso_message* one = messages; one != messages + count; ++one) {
      requests.append(comm_.attr(method)(view(one->data, one->bytes), one->rank, 0));
    }
  }

  py::object mpi_, in_place_, given_;
  py::object comm_ = py::none();  // The run's own duplicate of the one given.
  py::object bcast_, allgather_, allgatherv_;
  int rank_, size_;
  int claimant_;  // The lowest rank with a callback.
  int absent_ = 0;
  bool may_leave_;
  bool failed_ = false;  // Whether MPI itself did.
};

}  // namespace

void bind_comm(py::module_& module) {
  py::class_<Channel>(module, "Channel")
      .def(py::init<py::object, bool, bool>())
      .def_property_readonly("claimant", &Channel::claimant)
      .def_property_readonly("failed", &Channel::failed)
      .def_property_readonly("comm", &Channel::comm)
      .def("leave", &Channel::leave)
      .def("attach",
           [](const py::object& self, Engine& engine) {
             const pyopso_comm table = self.cast<Channel&>().table();
             engine.hook(self);
             engine.call(pyopso_set_comm, &table);
           })
      .def("load", [](const py::object& self, const std::string& path) {
        const pyopso_comm table = self.cast<Channel&>().table();
        pyopso_optimizer* handle = nullptr;
        check(pyopso_load_on_ranks(path.c_str(), &table, &handle));
        auto engine = std::make_unique<Engine>(handle);
        engine->hook(self);
        return engine;
      });
}

}  // namespace pyopso::binding
