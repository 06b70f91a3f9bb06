// Saves or loads state through one list of fields, so that the two directions cannot drift apart.
// Every number takes 8 little-endian bytes; a vector or string is its length, then its items. A
// section is its name in 16 bytes, its length, then its contents.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "core/base/error.hpp"
#include "rules/order.hpp"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "pyopso needs a little-endian machine");

namespace pyopso {

using Bytes = std::vector<unsigned char>;

// The name of a section or a shard, padded with zeros.
using Tag = std::array<char, 16>;

inline Tag tag_of(std::string_view name) {
  Tag tag{};
  assert(name.size() <= tag.size());
  std::copy(name.begin(), name.end(), tag.begin());
  return tag;
}

// Ranks and shards carry lists of doubles, so these move a multiple of 8 bytes into one and back.
inline std::vector<double> as_numbers(const Bytes& bytes) {
  std::vector<double> numbers(bytes.size() / sizeof(double));
  std::copy(bytes.begin(), bytes.end(), reinterpret_cast<unsigned char*>(numbers.data()));
  return numbers;
}

inline Bytes as_bytes(const std::vector<double>& numbers) {
  const auto* first = reinterpret_cast<const unsigned char*>(numbers.data());
  return {first, first + numbers.size() * sizeof(double)};
}

class Serializer {
 public:
  static constexpr std::uint64_t kFormat = 3;

  // Saves by appending to `out`.
  explicit Serializer(Bytes& out) : out_(&out) {}
  // Loads from bytes that are not to be trusted.
  Serializer(const unsigned char* data, std::size_t size, std::uint64_t format = kFormat)
      : in_(data), left_(size), format_(format) {}

  [[nodiscard]] bool loading() const { return out_ == nullptr; }
  [[nodiscard]] std::size_t left() const { return left_; }
  // The version of the checkpoint format that the bytes have.
  [[nodiscard]] std::uint64_t format() const { return format_; }
  // Goes on to the next section of that name, at any depth, if there is one.
  bool seek(std::string_view name) {
    const Tag tag = tag_of(name);
    const auto same = [](unsigned char byte, char letter) {
      return byte == static_cast<unsigned char>(letter);
    };
    const unsigned char* end = in_ + left_;
    const unsigned char* found = std::search(in_, end, tag.begin(), tag.end(), same);
    if (found == end) return false;
    in_ = found;
    left_ = static_cast<std::size_t>(end - found);
    return true;
  }
  // Passes over what is left to load of the section.
  void skip() { in_ += std::exchange(left_, 0); }

  // Takes numbers, enums, bools, scores, strings, vectors, and types with a `serialize`.
  template <class... Fields>
  void operator()(Fields&... fields) {
    (field(fields), ...);
  }

  // Saves or loads what `body` does, as a section. It must load exactly what was saved there.
  template <class Body>
  void section(std::string_view name, Body body) {
    require(!loading() || next_is(name), "section");
    Tag tag = tag_of(name);
    std::uint64_t size = 0;
    raw(tag.data(), tag.size());
    field(size);
    if (loading()) {
      require(size <= left_, "length");
      const std::size_t after = std::exchange(left_, size) - size;
      body();
      require(std::exchange(left_, after) == 0, "length");
    } else {
      const std::size_t start = out_->size();
      body();
      size = out_->size() - start;
      std::memcpy(out_->data() + start - sizeof size, &size, sizeof size);
    }
  }

  // A section that is saved only if `present`, and loaded only if it was saved. This is how state
  // grows without a new format. Only sections may follow one, so that no field can pass for it.
  template <class Body>
  void optional_section(std::string_view name, bool present, Body body) {
    if (loading() ? next_is(name) : present) section(name, body);
  }

  // Pads with zeros to a multiple of 8 bytes, counted from the start or, in loading, the end.
  void align() {
    std::uint64_t zeros = 0;
    raw(&zeros, loading() ? left_ % 8 : (8 - out_->size() % 8) % 8);
  }

  // States what loaded fields must satisfy for the code that uses them to be safe.
  static void require(bool holds, const char* what) {
    if (!holds) fail(Fault::kCheckpoint, "the checkpoint is damaged: bad ", what);
  }

  void raw(void* data, std::size_t size) {
    if (size == 0) return;
    if (loading()) {
      require(size <= left_, "length");
      std::memcpy(data, in_, size);
      in_ += size;
      left_ -= size;
    } else {
      const auto* bytes = static_cast<const unsigned char*>(data);
      out_->insert(out_->end(), bytes, bytes + size);
    }
  }

 private:
  [[nodiscard]] bool next_is(std::string_view name) const {
    return left_ >= sizeof(Tag) && std::memcmp(in_, tag_of(name).data(), sizeof(Tag)) == 0;
  }

  template <class T>
  void field(T& value) {
    if constexpr (std::is_same_v<T, double>) {
      raw(&value, sizeof value);
    } else if constexpr (std::is_integral_v<T> || std::is_enum_v<T>) {
      auto wide = static_cast<std::uint64_t>(value);
      raw(&wide, sizeof wide);
      value = static_cast<T>(wide);
      require(static_cast<std::uint64_t>(value) == wide, "number");
    } else {
      value.serialize(*this);
    }
  }

  void field(Score& score) { (*this)(score.value, score.violation); }
  void field(ScoredId& candidate) { (*this)(candidate.score, candidate.id); }
  void field(std::string& text) { flat(text); }
  void field(Bytes& bytes) { flat(bytes); }
  void field(std::vector<double>& numbers) { flat(numbers); }

  template <class T>
  void field(std::vector<T>& items) {
    items.resize(length(items.size(), 8));
    for (T& item : items) field(item);
  }

  template <class Container>
  void flat(Container& items) {
    constexpr std::size_t kItem = sizeof(typename Container::value_type);
    items.resize(length(items.size(), kItem));
    raw(items.data(), items.size() * kItem);
  }

  std::size_t length(std::size_t size, std::size_t least_item_bytes) {
    field(size);
    require(!loading() || size <= left_ / least_item_bytes, "length");
    return size;
  }

  Bytes* out_ = nullptr;
  const unsigned char* in_ = nullptr;
  std::size_t left_ = 0;
  std::uint64_t format_ = kFormat;
};

}  // namespace pyopso
