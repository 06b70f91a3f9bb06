// Saves or loads state through one list of fields, so that the two directions cannot drift apart.
// Every number takes 8 little-endian bytes; a vector or string is its length, then its items.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <type_traits>
#include <vector>

#include "core/error.hpp"
#include "rules/order.hpp"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "pyopso needs a little-endian machine");

namespace pyopso {

using Bytes = std::vector<unsigned char>;

class Archive {
 public:
  // Saves by appending to `out`.
  explicit Archive(Bytes& out) : out_(&out) {}
  // Loads from bytes that are not to be trusted.
  Archive(const unsigned char* data, std::size_t size) : in_(data), left_(size) {}

  [[nodiscard]] bool loading() const { return out_ == nullptr; }
  [[nodiscard]] std::size_t left() const { return left_; }

  // Takes numbers, enums, bools, scores, strings, vectors, and types with archive(Archive&).
  template <class... Fields>
  void operator()(Fields&... fields) {
    (field(fields), ...);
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
      value.archive(*this);
    }
  }

  void field(Score& score) { (*this)(score.value, score.violation); }
  void field(Contender& contender) { (*this)(contender.score, contender.id); }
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
};

}  // namespace pyopso
