// The successive draws of one key.
#pragma once

#include <cstddef>
#include <cstdint>

#include "rules/random.hpp"

namespace pyopso::adaptive {

class Draws {
 public:
  explicit Draws(std::uint64_t key) : key_(key) {}
  std::uint64_t bits() { return branch(key_, count_++); }
  double unit() { return high_unit<double>(bits()); }
  std::size_t index(std::size_t size) { return below(bits(), size); }

 private:
  std::uint64_t key_;
  std::uint64_t count_ = 0;
};

}  // namespace pyopso::adaptive
