// Messages on the sockets of worker processes. Each follows its length.
//
// A process that has just been woken runs Python at half its speed. With one trial out for each
// worker, that would take longer than a quick objective does.
#include "python/messages.hpp"

#ifdef _WIN32

void pyopso::binding::bind_sockets(py::module_& /*module*/, py::class_<Engine>& /*type*/) {}

#else

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <string_view>
#include <vector>

#include "python/record.hpp"

namespace pyopso::binding {
namespace {

void hear_signals() {
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

// Calls `move(done)`, which is a read or a write, until so many bytes are done.
template <class Move>
void move_bytes(std::size_t size, Move move) {
  for (std::size_t done = 0; done < size;) {
    ssize_t moved = 0;
    {
      const py::gil_scoped_release released;
      moved = move(done);
    }
    if (moved == 0 || (moved < 0 && errno != EINTR)) {
      moved == 0 ? PyErr_SetNone(PyExc_EOFError) : (void)PyErr_SetFromErrno(PyExc_OSError);
      throw py::error_already_set();
    }
    done += static_cast<std::size_t>(std::max<ssize_t>(moved, 0));
    if (done < size) hear_signals();
  }
}

// macOS refuses to move 2 GiB at once.
constexpr std::size_t kMostAtOnce = 1 << 30;

void write_all(int socket, std::string_view bytes) {
  move_bytes(bytes.size(), [&](std::size_t done) {
    return write(socket, bytes.data() + done, std::min(bytes.size() - done, kMostAtOnce));
  });
}

void read_all(int socket, void* out, std::size_t size) {
  move_bytes(size, [&](std::size_t done) {
    return read(socket, static_cast<char*>(out) + done, std::min(size - done, kMostAtOnce));
  });
}

void send_message(int socket, std::string_view message) {
  // A short one goes in one piece, so that the other side wakes only once.
  const std::string_view start = message.substr(0, 1 << 14);
  const std::size_t size = message.size();
  write_all(socket, std::string(reinterpret_cast<const char*>(&size), sizeof size).append(start));
  write_all(socket, message.substr(start.size()));
}

py::bytes receive_message(int socket) {
  std::size_t size = 0;
  read_all(socket, &size, sizeof size);
  const py::bytes message(nullptr, size);
  read_all(socket, PyBytes_AS_STRING(message.ptr()), size);
  return message;
}

// Takes the next message only if it is one plain evaluation that returned.
bool take_reply(int socket, Reply& reply) {
  struct {
    std::size_t size;
    Reply reply;
  } next{};
  constexpr std::size_t kBytes = sizeof next.size + kReplyBytes;
  if (recv(socket, &next, kBytes, MSG_PEEK | MSG_DONTWAIT) != kBytes || next.size != kReplyBytes ||
      next.reply.heading.content != Heading::kEvaluations || next.reply.status != kReturned) {
    return false;
  }
  read_all(socket, &next, kBytes);
  reply = next.reply;
  return true;
}

// Gives each worker that replies its next trial, with up to `most` out. It returns when a worker
// says anything else, when all are silent for `patience` seconds, and at the latest after
// `seconds`.
//
// `ids` has each worker's trial or -1, and `points` has the point. Both stay true if this throws.
void relay(Engine& engine, const Array<int>& sockets, Array<int64_t> ids, Array<double> points,
           std::size_t most, double patience, double seconds) {
  const std::size_t count = size_of(sockets), dim = engine.dim();
  require_size(ids, count);
  require_size(points, count * dim);
  int64_t* const held = ids.mutable_data();
  std::vector<pollfd> watched;
  std::vector<std::size_t> idle;
  for (std::size_t k = 0; k < count; ++k) {
    watched.push_back({sockets.data()[k], POLLIN, 0});
    if (held[k] < 0) idle.push_back(k);
  }
  const auto hand_out = [&] {
    const int64_t* fresh = nullptr;
    const double* rows = nullptr;
    std::size_t given = 0;
    const std::size_t room = std::min(idle.size(), most - std::min(most, count - idle.size()));
    engine.call_released(pyopso_suggest, room, &fresh, &rows, &given);
    for (std::size_t row = 0; row < given; ++row) {
      const std::size_t k = idle.back();
      idle.pop_back();
      held[k] = fresh[row];
      std::copy_n(rows + row * dim, dim, points.mutable_data() + k * dim);
      try {
        send_message(watched[k].fd, points_message(held[k], rows + row * dim, 1, dim));
      } catch (const py::error_already_set& error) {  // The next look will show that it has died.
        if (!error.matches(PyExc_ConnectionError)) throw;
      }
    }
  };
  const auto end = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds);
  while (idle.size() < count && std::chrono::steady_clock::now() < end) {
    int ready = 0;
    {
      const py::gil_scoped_release released;
      ready = poll(watched.data(), static_cast<nfds_t>(count), static_cast<int>(1000 * patience));
    }
    hear_signals();
    if (ready <= 0) return;
    for (std::size_t k = 0; k < count; ++k) {
      Reply reply{};
      if (watched[k].revents == 0) continue;
      if (held[k] < 0 || !take_reply(watched[k].fd, reply)) return;
      held[k] = -1;
      idle.push_back(k);
      pyopso_evaluations one{};
      one.count = 1;
      one.values = &reply.fun;
      one.seconds = &reply.seconds;
      one.started = &reply.started;
      one.workers = &reply.worker;
      engine.call_released(pyopso_observe, &reply.heading.first, &one);
      if (pyopso_done(engine.handle()) != 0) return;
      hand_out();
    }
  }
}

}  // namespace

void bind_sockets(py::module_& module, py::class_<Engine>& type) {
  module.def("send_message", &send_message);
  module.def("receive_message", &receive_message);
  type.def("relay", &relay);
}

}  // namespace pyopso::binding

#endif
