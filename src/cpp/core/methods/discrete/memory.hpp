// The points that have been handed out, and what they gave. A point is known by a digest of 128
// bits, so an entry's size does not grow with the number of variables.
#pragma once

#include <cstdint>
#include <vector>

#include "core/problem/evaluation.hpp"

namespace pyopso::discrete {

struct Digest {
  std::uint64_t high = 0, low = 0;

  bool operator==(const Digest& other) const { return high == other.high && low == other.low; }
  void serialize(Serializer& serializer) { serializer(high, low); }
};

class Memory {
 public:
  [[nodiscard]] std::size_t size() const { return digests_.size(); }
  // Whether it should forget before it takes more.
  [[nodiscard]] bool full() const;
  [[nodiscard]] Digest digest(const double* point, std::size_t dim) const;
  // The index of an entry, or kNobody.
  [[nodiscard]] std::size_t find(const Digest& digest) const;
  // A new entry, which is pending until it is finished.
  std::size_t add(const Digest& digest);
  void finish(std::size_t entry, Score score, const double* outputs, std::size_t width);

  [[nodiscard]] bool pending(std::size_t entry) const { return violations_[entry] < 0.0; }
  [[nodiscard]] Score score(std::size_t entry) const {
    return {values_[entry], violations_[entry]};
  }
  [[nodiscard]] std::size_t width() const { return width_; }
  [[nodiscard]] const double* outputs(std::size_t entry) const {
    return outputs_.data() + entry * width_;
  }

  // Forgets all but the entries that these name, and gives each its new index.
  void keep_only(const std::vector<std::size_t*>& entries);
  // Forgets those that are pending.
  void keep_finished();

  void serialize(Serializer& serializer);

  // Whether long points too have the slower digest, as in a checkpoint of format 2.
  bool chained = false;

 private:
  // The slot that has the digest, or else the empty one where it belongs.
  [[nodiscard]] std::size_t slot_of(const Digest& digest) const;
  void index();

  std::vector<Digest> digests_;
  std::vector<double> values_, violations_, outputs_;
  std::size_t width_ = 0;
  // An open hash table, at most half full, of entries plus 1.
  std::vector<std::uint32_t> slots_ = std::vector<std::uint32_t>(16);
};

}  // namespace pyopso::discrete
