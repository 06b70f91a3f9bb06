#include "platform/system_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <system_error>

namespace pyopso {
namespace {

// macOS refuses to move 2 GiB or more in one call.
constexpr std::size_t kMostAtOnce = std::size_t{1} << 30;

int open_flags(SystemFile::Use use) {
  using Use = SystemFile::Use;
  if (use == Use::kRead) return O_RDONLY;
  const int access = use == Use::kLock ? O_RDWR : O_WRONLY;
  return access | O_CREAT | O_NOFOLLOW | (use == Use::kAppend ? O_APPEND : 0);
}

template <class Call>
std::size_t bytes_moved(const Call& call) {
  ssize_t moved = call();
  while (moved < 0 && errno == EINTR) moved = call();
  if (moved == 0) errno = EIO;
  return moved > 0 ? static_cast<std::size_t>(moved) : 0;
}

}  // namespace

SystemFile::SystemFile(const std::string& path, Use use)
    : handle_(open(path.c_str(), open_flags(use) | O_NONBLOCK | O_CLOEXEC, 0666)), use_(use) {}

SystemFile::~SystemFile() {
  if (is_open()) close(handle_);
}

bool SystemFile::is_at(const std::string& path) const {
  struct stat opened{};
  struct stat named{};
  return fstat(handle_, &opened) == 0 && stat(path.c_str(), &named) == 0 &&
         named.st_ino == opened.st_ino;
}

std::optional<std::size_t> SystemFile::size() const {
  struct stat facts{};
  if (fstat(handle_, &facts) != 0) return std::nullopt;
  return static_cast<std::size_t>(facts.st_size);
}

std::size_t SystemFile::read_some(unsigned char* data, std::size_t size) {
  return bytes_moved([&] { return read(handle_, data, std::min(size, kMostAtOnce)); });
}

std::size_t SystemFile::write_some(const unsigned char* data, std::size_t size) {
  return bytes_moved([&] { return write(handle_, data, std::min(size, kMostAtOnce)); });
}

bool SystemFile::truncate() { return ftruncate(handle_, 0) == 0; }

bool SystemFile::sync() { return fsync(handle_) == 0; }

void SystemFile::copy_permissions_of(const std::string& path) {
  struct stat facts{};
  if (stat(path.c_str(), &facts) == 0) fchmod(handle_, facts.st_mode & 0777);
}

bool SystemFile::try_lock() {
  if (use_ == Use::kDraft) return flock(handle_, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
  // A lock of fcntl's kind belongs to the process, so a child does not inherit it, and it works
  // over NFS. Closing any descriptor of the file drops it.
  struct flock whole{};
  whole.l_type = F_WRLCK;
  return fcntl(handle_, F_SETLK, &whole) == 0 || (errno != EAGAIN && errno != EACCES);
}

FileKind kind_of_file(const std::string& path) {
  struct stat facts{};
  if (stat(path.c_str(), &facts) != 0) {
    return errno == ENOENT ? FileKind::kAbsent : FileKind::kUnknown;
  }
  if (S_ISREG(facts.st_mode)) return FileKind::kRegular;
  return S_ISDIR(facts.st_mode) ? FileKind::kFolder : FileKind::kOther;
}

bool replace_file(const std::string& from, const std::string& to) {
  if (std::rename(from.c_str(), to.c_str()) != 0) return false;
  // Some file systems refuse this, and the file is whole anyway.
  SystemFile folder(to.substr(0, to.rfind('/') + 1) + ".", SystemFile::Use::kRead);
  if (folder.is_open()) folder.sync();
  return true;
}

bool remove_file(const std::string& path) { return unlink(path.c_str()) == 0; }

// A link stays a link, even one to a file that is yet to be made.
std::string behind_links(const std::string& path) {
  std::filesystem::path target = path;
  for (int depth = 0; depth < 40; ++depth) {
    std::error_code no_link;
    const std::filesystem::path next = std::filesystem::read_symlink(target, no_link);
    if (no_link) break;
    target = target.parent_path() / next;
  }
  return target;
}

std::string canonical_path(const std::string& path) {
  std::error_code unknown;
  return std::filesystem::weakly_canonical(path, unknown);
}

std::vector<std::string> path_endings(const std::string& start) {
  const std::filesystem::path whole = start;
  const std::string name_start = whole.filename();
  std::vector<std::string> endings;
  std::error_code error;
  std::filesystem::directory_iterator entry(whole.parent_path() / ".", error);
  for (; !error && entry != std::filesystem::directory_iterator(); entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name.rfind(name_start, 0) == 0) endings.push_back(name.substr(name_start.size()));
  }
  return endings;
}

std::int64_t process_id() { return getpid(); }

}  // namespace pyopso
