// A saved run and its bytes. docs/formats.md describes the format.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "core/base/shards.hpp"
#include "core/config/options.hpp"
#include "core/problem/search_problem.hpp"
#include "core/problem/space.hpp"

namespace pyopso {

// One rank's view of a run's state; a checkpoint's has whole shards.
struct Snapshot {
  Bytes common;  // The same on every rank.
  Shards::Lists shards;
  std::uint64_t format = Serializer::kFormat;
};

// What tells one run from another.
struct Identity {
  std::uint64_t run_id = 0;
  Bounds bounds;
  // The options that the run began with, which its schedules were planned by.
  Options first_options;
  // `Settings::shape` as it then was. A later version, whose defaults may differ, goes by this.
  Options shape;
  std::uint64_t components = 0, constraints_digest = 0;
  std::uint64_t function_digest = 0;  // Of the built-in function, or 0 if none has been used.
  KnownPoints known;
  std::string fingerprint;  // The caller's text for the objective. It may change.
  // For each pair of limits that was declared. Empty in a run from release 0.1.0.
  std::vector<double> constraint_weights = {};  // NOLINT(readability-redundant-member-init)
  // Whether the best point's outputs are its own. Before release 0.3.0, ranks did not share those
  // of constraint functions.
  bool best_has_outputs = false;
  Hints hints = {};  // NOLINT(readability-redundant-member-init): it may be left out
};

struct Checkpoint {
  Identity identity;
  Options options;  // As they last stood.
  Snapshot state;
  std::uint32_t checksum = 0;  // Of the bytes that it came from.

  [[nodiscard]] Bytes bytes();
  // Refuses bytes that are not a whole, undamaged checkpoint of a known version.
  static Checkpoint parse(const unsigned char* data, std::size_t size);
  // The same, naming the file in any error.
  static Checkpoint parse(const Bytes& bytes, const std::string& path);
};

// A file that is open for appending for as long as this lives.
class OpenFile {
 public:
  virtual ~OpenFile() = default;
  // Throws, or the bytes outlive the process. With `sync`, they outlive the machine's power too.
  virtual void append(const Bytes& bytes, bool sync) = 0;
};

// Where checkpoints are kept; the core opens no file.
class Store {
 public:
  virtual ~Store() = default;
  [[nodiscard]] virtual bool exists(const std::string& path) const = 0;
  [[nodiscard]] virtual Bytes read(const std::string& path) const = 0;
  // Either replaces the file whole and durably, or throws and leaves it as it was, as it does if
  // another process is running on it.
  virtual void write(const std::string& path, const Bytes& bytes) const = 0;

  // Keeps other processes from running on this checkpoint. Throws if one is.
  [[nodiscard]] virtual std::shared_ptr<void> lock(const std::string& path) const = 0;
  // The rest is for journals. Reading one that is absent gives no bytes, and removing never fails.
  [[nodiscard]] virtual std::unique_ptr<OpenFile> open_to_append(const std::string& path) const = 0;
  // The files whose path is `stem`, or that with a dot and digits.
  [[nodiscard]] virtual std::vector<std::string> numbered(const std::string& stem) const = 0;
  [[nodiscard]] virtual Bytes read_any(const std::string& path) const = 0;
  virtual void remove(const std::string& path) const = 0;
};

// Whether a file's first bytes could be a checkpoint's, to refuse another before reading it all.
bool begins_like_checkpoint(const unsigned char* data, std::size_t size);

}  // namespace pyopso
