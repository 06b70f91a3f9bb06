// Checkpoint files.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <system_error>

#include "capi/host.hpp"

namespace pyopso {
namespace {

[[noreturn]] void fail_on(const char* action, const std::string& path) {
  const int code = errno;
  throw Error(
      Fault::kFile,
      join("cannot ", action, " checkpoint '", path, "': ", std::generic_category().message(code)),
      code);
}

class File {
 public:
  File(const std::string& path, int flags)
      : descriptor_(open(path.c_str(), flags | O_CLOEXEC, 0666)) {}
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File() {
    if (is_open()) close(descriptor_);
  }

  [[nodiscard]] bool is_open() const { return descriptor_ >= 0; }
  [[nodiscard]] int descriptor() const { return descriptor_; }

  // Repeats a read or write until it has moved `size` bytes. Sets errno if it cannot.
  template <class Byte, class Call>
  bool move_all(Byte* data, std::size_t size, Call call) const {
    while (size > 0) {
      const ssize_t moved = call(descriptor_, data, size);
      if (moved < 0 && errno == EINTR) continue;
      if (moved == 0) errno = EIO;
      if (moved <= 0) return false;
      data += moved;
      size -= static_cast<std::size_t>(moved);
    }
    return true;
  }

 private:
  int descriptor_;
};

class Files final : public Store {
 public:
  [[nodiscard]] bool exists(const std::string& path) const override {
    return access(path.c_str(), F_OK) == 0;
  }

  // Of a file that is no checkpoint, only the first bytes are read.
  [[nodiscard]] Bytes read(const std::string& path) const override {
    const File file(path, O_RDONLY | O_NONBLOCK);
    struct stat facts{};
    if (!file.is_open() || fstat(file.descriptor(), &facts) != 0) fail_on("read", path);
    const auto size = static_cast<std::size_t>(facts.st_size);
    Bytes bytes(std::min<std::size_t>(size, 64));
    const std::size_t head = bytes.size();
    if (!file.move_all(bytes.data(), head, ::read)) fail_on("read", path);
    if (!begins_like_checkpoint(bytes.data(), head)) return bytes;
    bytes.resize(size);
    if (!file.move_all(bytes.data() + head, size - head, ::read)) fail_on("read", path);
    return bytes;
  }

  // The draft has a fixed name, so that runs killed while saving leave at most one behind.
  void write(const std::string& path, const Bytes& bytes) const override {
    std::array<char, PATH_MAX> resolved{};
    const bool present = realpath(path.c_str(), resolved.data()) != nullptr;
    const std::string target = present ? resolved.data() : path;  // A link stays a link.
    struct stat old{};
    if (present && stat(target.c_str(), &old) == 0 && !S_ISREG(old.st_mode)) {
      errno = S_ISDIR(old.st_mode) ? EISDIR : EINVAL;
      fail_on("write", path);
    }
    const std::string draft = target + ".partial";
    unlink(draft.c_str());
    const File file(draft, O_WRONLY | O_CREAT | O_EXCL);
    if (!file.is_open()) fail_on("write", path);
    if (present) fchmod(file.descriptor(), old.st_mode & 0777);
    if (!file.move_all(bytes.data(), bytes.size(), ::write) || fsync(file.descriptor()) != 0 ||
        std::rename(draft.c_str(), target.c_str()) != 0) {
      const int code = errno;
      unlink(draft.c_str());
      errno = code;
      fail_on("write", path);
    }
    // This makes the new name durable. Some file systems refuse it, and the file is whole anyway.
    const File folder(target.substr(0, target.rfind('/') + 1) + ".", O_RDONLY);
    if (folder.is_open()) fsync(folder.descriptor());
  }
};

}  // namespace

const Store& file_store() {
  static const Files files;
  return files;
}

}  // namespace pyopso
