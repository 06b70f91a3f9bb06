// The one exception that the core throws on purpose. The C interface turns it into a status.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>

namespace pyopso {

// Numbered as pyopso_error is.
enum class Fault : int {
  kValue = 1,
  kType = 2,
  kState = 3,
  kMemory = 4,
  kCallback = 5,
  kInterrupted = 6,
  kPeer = 7,
  kFile = 8,
  kCheckpoint = 9,
  kDevice = 10,
  kInternal = 11,
};

class Error : public std::runtime_error {
 public:
  Error(Fault fault, const std::string& message, int system_code = 0)
      : std::runtime_error(message), fault_(fault), system_code_(system_code) {}
  [[nodiscard]] Fault fault() const { return fault_; }
  // The errno behind a Fault::kFile.
  [[nodiscard]] int system_code() const { return system_code_; }
  // The same error with another line, if the note is not empty.
  [[nodiscard]] Error with_note(const std::string& note) const {
    return {fault_, note.empty() ? what() : what() + ("\n" + note), system_code_};
  }

 private:
  Fault fault_;
  int system_code_;
};

template <class... Parts>
std::string join(const Parts&... parts) {
  std::ostringstream text;
  text.exceptions(std::ios::badbit);  // Or a lack of memory would silently cut the text short.
  text.imbue(std::locale::classic());
  text.precision(15);
  (text << ... << parts);
  return text.str();
}

template <class... Parts>
[[noreturn]] void fail(Fault fault, const Parts&... parts) {
  throw Error(fault, join(parts...));
}

template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  fail(Fault::kValue, parts...);
}

// What a callback on this thread has said about the failure that it is about to return.
inline thread_local std::string callback_excuse;

// Throws for a callback that returned `code`.
[[noreturn]] inline void fail_callback(const char* what, int code) {
  const std::string excuse = std::exchange(callback_excuse, {});
  if (code == static_cast<int>(Fault::kInterrupted)) {
    fail(Fault::kInterrupted, "the run was interrupted");
  }
  fail(Fault::kCallback, excuse.empty() ? join(what, " failed") : excuse);
}

}  // namespace pyopso
