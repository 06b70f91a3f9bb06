// The part of a saved run that is cut among the ranks.
//
// Each shard is one list of numbers in the order of particle ids or batch rows. A rank saves its
// own stretch of it, a checkpoint holds them end to end, and a rank loads whichever stretch is now
// its own, so a run can resume on any number of ranks.
#pragma once

#include <vector>

#include "core/archive.hpp"

namespace pyopso {

class Shards {
 public:
  using Lists = std::vector<std::vector<double>>;

  Shards(Lists& lists, bool loading) : lists_(lists), loading_(loading) {}

  [[nodiscard]] bool loading() const { return loading_; }
  [[nodiscard]] bool exhausted() const { return next_ == lists_.size(); }

  // Saves or loads the `count` numbers that begin at `first` of `total`.
  void operator()(double* numbers, std::size_t first, std::size_t count, std::size_t total) {
    if (!loading_) {
      lists_.emplace_back(numbers, numbers + count);
      return;
    }
    Archive::require(!exhausted() && lists_[next_].size() == total, "swarm size");
    const double* stretch = lists_[next_++].data() + first;
    std::copy(stretch, stretch + count, numbers);
  }

 private:
  Lists& lists_;
  bool loading_;
  std::size_t next_ = 0;
};

}  // namespace pyopso
