// The one exception that the core throws on purpose. The C interface turns it into a status.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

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
  Error(Fault fault, const std::string& message) : std::runtime_error(message), fault_(fault) {}
  [[nodiscard]] Fault fault() const { return fault_; }

 private:
  Fault fault_;
};

template <class... Parts>
std::string join(const Parts&... parts) {
  std::ostringstream text;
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

}  // namespace pyopso
