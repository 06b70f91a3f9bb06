#include "platform/files.hpp"

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

#include "platform/system_file.hpp"

namespace pyopso {
namespace {

using Use = SystemFile::Use;

[[noreturn]] void fail_on(const char* action, const std::string& path,
                          const char* what = "checkpoint") {
  const int code = errno;
  throw Error(
      Fault::kFile,
      join("cannot ", action, " ", what, " '", path, "': ", std::generic_category().message(code)),
      about(Option::kCheckpoint), code);
}

// Fills the bytes from `start` on. Sets errno if it cannot.
bool read_all(SystemFile& file, Bytes& bytes, std::size_t start = 0) {
  while (start < bytes.size()) {
    const std::size_t moved = file.read_some(bytes.data() + start, bytes.size() - start);
    if (moved == 0) return false;
    start += moved;
  }
  return true;
}

bool write_all(SystemFile& file, const Bytes& bytes) {
  for (std::size_t start = 0; start < bytes.size();) {
    const std::size_t moved = file.write_some(bytes.data() + start, bytes.size() - start);
    if (moved == 0) return false;
    start += moved;
  }
  return true;
}

// Opens an empty draft that no other writer is using. Sets errno if it cannot.
std::unique_ptr<SystemFile> claim(const std::string& draft) {
  const auto give_up = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  do {
    auto file = std::make_unique<SystemFile>(draft, Use::kDraft);
    if (!file->is_open()) {
      // A leftover of a read-only checkpoint is read-only too.
      const int code = errno;
      if (code == EACCES && remove_file(draft)) continue;
      errno = code;
      return nullptr;
    }
    if (!file->try_lock()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
      continue;
    }
    // The writer before may have renamed the file between its opening and its locking.
    if (!file->is_at(draft)) continue;
    return file->truncate() ? std::move(file) : nullptr;
  } while (std::chrono::steady_clock::now() < give_up);
  errno = EBUSY;
  return nullptr;
}

class ProcessLock {
 public:
  ProcessLock(const std::string& path, const std::string& checkpoint) : path_(path) {
    for (int attempt = 0; attempt < 100; ++attempt) {
      file_ = std::make_unique<SystemFile>(path, Use::kLock);
      if (!file_->is_open()) return;  // Saving says what is wrong with the folder.
      if (!file_->try_lock()) {
        fail(Fault::kCheckpoint, about(Option::kCheckpoint), "checkpoint '", checkpoint,
             "' is in use by another job; wait for that to end, or choose another path");
      }
      if (file_->is_at(path)) return;  // Or else the last holder has just removed it.
    }
  }
  ProcessLock(const ProcessLock&) = delete;
  ProcessLock& operator=(const ProcessLock&) = delete;
  ~ProcessLock() {
    try {
      if (is_own() && file_->is_at(path_)) remove_file(path_);
    } catch (const std::bad_alloc&) {
      return;  // Windows needs memory to spell the path. A file that is left holds no lock.
    }
  }

  [[nodiscard]] bool is_own() const { return process_ == process_id() && file_->is_open(); }

 private:
  std::string path_;
  std::int64_t process_ = process_id();
  std::unique_ptr<SystemFile> file_;
};

class AppendedFile final : public OpenFile {
 public:
  explicit AppendedFile(const std::string& path) : path_(path), file_(path, Use::kAppend) {
    if (!file_.is_open()) fail_on("write", path_, "journal");
  }

  void append(const Bytes& bytes, bool sync) override {
    if (!write_all(file_, bytes) || (sync && !file_.sync())) fail_on("write", path_, "journal");
  }

 private:
  std::string path_;
  SystemFile file_;
};

class Files final : public Store {
 public:
  [[nodiscard]] bool exists(const std::string& path) const override {
    const FileKind kind = kind_of_file(path);
    return kind != FileKind::kAbsent && kind != FileKind::kUnknown;
  }

  // Of a file that is no checkpoint, only the first bytes are read.
  [[nodiscard]] Bytes read(const std::string& path) const override {
    SystemFile file(path, Use::kRead);
    const std::optional<std::size_t> size = file.is_open() ? file.size() : std::nullopt;
    if (!size) fail_on("read", path);
    const std::size_t head = std::min<std::size_t>(*size, 64);
    Bytes bytes(head);
    if (!read_all(file, bytes)) fail_on("read", path);
    if (!begins_like_checkpoint(bytes.data(), head)) return bytes;
    bytes.resize(*size);
    if (!read_all(file, bytes, head)) fail_on("read", path);
    return bytes;
  }

  // The draft has a fixed name, so that runs killed while saving leave at most one behind.
  void write(const std::string& path, const Bytes& bytes) const override {
    const std::string target = behind_links(path);
    const FileKind kind = kind_of_file(target);
    if (kind == FileKind::kFolder) errno = EISDIR;
    if (kind == FileKind::kOther) errno = EINVAL;
    if (kind != FileKind::kAbsent && kind != FileKind::kRegular) fail_on("write", path);
    const std::shared_ptr<void> unused = exists(target + ".lock") ? lock(path) : nullptr;
    const std::string draft = target + ".partial";
    const std::unique_ptr<SystemFile> file = claim(draft);
    if (!file) fail_on("write", path);
    file->copy_permissions_of(target);
    if (!write_all(*file, bytes) || !file->sync() || !replace_file(draft, target)) {
      const int code = errno;
      remove_file(draft);
      errno = code;
      fail_on("write", path);
    }
  }

  [[nodiscard]] std::shared_ptr<void> lock(const std::string& path) const override {
    static std::mutex guard;
    static std::map<std::string, std::weak_ptr<ProcessLock>> held;
    const std::string name = canonical_path(behind_links(path) + ".lock");
    const std::lock_guard<std::mutex> turn(guard);
    for (auto entry = held.begin(); entry != held.end();) {
      entry = entry->second.expired() ? held.erase(entry) : std::next(entry);
    }
    std::shared_ptr<ProcessLock> lock = held[name].lock();
    if (!lock || !lock->is_own()) held[name] = lock = std::make_shared<ProcessLock>(name, path);
    return lock;
  }

  [[nodiscard]] std::unique_ptr<OpenFile> open_to_append(const std::string& path) const override {
    return std::make_unique<AppendedFile>(path);
  }

  [[nodiscard]] std::vector<std::string> numbered(const std::string& stem) const override {
    std::vector<std::string> found;
    if (exists(stem)) found.push_back(stem);
    const std::string start = stem + ".";
    for (const std::string& ending : path_endings(start)) {
      if (!ending.empty() && ending.find_first_not_of("0123456789") == std::string::npos) {
        found.push_back(start + ending);
      }
    }
    return found;
  }

  [[nodiscard]] Bytes read_any(const std::string& path) const override {
    SystemFile file(path, Use::kRead);
    if (!file.is_open() && errno == ENOENT) return {};
    Bytes bytes(file.is_open() ? file.size().value_or(0) : 0);
    if (!file.is_open() || !read_all(file, bytes)) fail_on("read", path, "journal");
    return bytes;
  }

  void remove(const std::string& path) const override { remove_file(path); }
};

}  // namespace

const Store& file_store() {
  static const Files files;
  return files;
}

}  // namespace pyopso
