// This rank's rows of the batch being evaluated. A batch stays open until every row is done, so one
// that an error or `maxfev` cut short carries on later without repeating an evaluation.
#pragma once

#include <cstdint>
#include <vector>

#include "core/device.hpp"
#include "core/shards.hpp"

namespace pyopso {

// How a batch lies across the ranks.
struct Share {
  std::size_t total = 0;
  std::size_t first = 0, count = 0;  // This rank's rows.
  std::size_t largest = 0;           // The most rows on any rank.
  bool whole = false;                // Whether callers expect all of a rank's rows in one piece.
};

// Some of the rank's rows, in rising order.
struct Rows {
  const std::uint32_t* at = nullptr;
  std::size_t count = 0;
};

class Batch {
 public:
  void open(const Share& share, std::size_t components);
  // Queues the rows that are not done among the batch's first `allowance`, in windows of at most
  // `window` rows. Every rank gets the same number of windows, at least one.
  void queue(std::uint64_t allowance, std::size_t window, bool alone);
  [[nodiscard]] Rows window() const;
  // Returns whether there was another.
  bool next_window();

  [[nodiscard]] const Share& share() const { return share_; }
  [[nodiscard]] bool done(std::size_t row) const { return progress_[row] != kWaiting; }
  [[nodiscard]] double* constraints_of(std::size_t row) {
    return constraints_.data() + row * components_;
  }
  // Raises a row's violation to this one. NaN counts as infinite.
  void violate(std::size_t row, double violation);
  // Different rows may be finished from different threads.
  void finish(std::size_t row, double value) {
    values_[row] = value;
    progress_[row] = kDone;
  }
  // Takes the values of a batch that a swarm scored by itself, and which are already counted.
  double* adopt();

  // Tallies, by row, those finished since the last call, and adds their number to `evaluations`.
  Tally harvest(double tolerance, std::uint64_t& evaluations);

  [[nodiscard]] Outcomes outcomes() const {
    return {values_.data(), violations_.data(), constraints_.data()};
  }
  [[nodiscard]] bool violated() const { return violated_; }

  // For an open batch with nothing to harvest.
  void archive(Shards& shards);

 private:
  enum Progress : std::uint8_t { kWaiting, kDone, kCounted };

  Share share_;
  std::size_t components_ = 0;
  std::vector<double> values_, violations_, constraints_;
  std::vector<Progress> progress_;
  bool violated_ = false;
  std::vector<std::uint32_t> queue_;
  std::size_t cursor_ = 0, window_ = 0, windows_left_ = 0;
};

}  // namespace pyopso
