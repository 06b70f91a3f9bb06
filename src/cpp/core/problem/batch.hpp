// This rank's rows of the batch being evaluated. A batch stays open until every row is done, so one
// that an error or `maxfev` cut short carries on later without repeating an evaluation.
#pragma once

#include <cstdint>
#include <vector>

#include "core/base/limits.hpp"
#include "core/base/partition.hpp"
#include "core/base/shards.hpp"
#include "core/problem/component_traits.hpp"
#include "core/problem/evaluation.hpp"

namespace pyopso {

// Some of the rank's rows, in rising order.
struct Rows {
  const std::uint32_t* at = nullptr;
  std::size_t count = 0;
};

class Batch {
 public:
  // Keeps a reference to the traits of the outputs.
  explicit Batch(const std::vector<ComponentTraits>& traits) : traits_(traits) {}

  // `first_id` is that of the whole batch's first row, and each row has `width` outputs.
  void open(const Share& share, std::uint64_t first_id, std::size_t width);
  // Adds waiting rows, up to so many, for a rank that is alone.
  void grow(std::size_t rows, bool with_local_data);

  // Queues the rows that are not done among the batch's first `allowance`, in windows of at most
  // `window` rows. Every rank gets the same number of windows, at least one.
  void queue(std::uint64_t allowance, std::size_t window, bool alone);
  // Queues just these rows, which rise, for a rank that is alone.
  void queue(std::vector<std::uint32_t> rows, std::size_t window);
  [[nodiscard]] Rows window() const;
  // Returns whether there was another.
  bool next_window();

  [[nodiscard]] const Share& share() const { return share_; }
  // This rank's rows among the whole batch's first `allowance`.
  [[nodiscard]] std::size_t allowed(std::uint64_t allowance) const;
  [[nodiscard]] bool done(std::size_t row) const { return states_[row] != kWaiting; }
  // Sets one output of a row, and raises its violation to how far that lies outside its limits.
  void set_output(std::size_t row, std::size_t column, double output, const Limits& limits) {
    outputs_[row * width_ + column] = output;
    violate(row, traits_[column].weight * excess(output, limits));
  }
  // Gives each row `width` outputs, of which the first `kept` stay and the rest are NaN.
  void widen(std::size_t width, std::size_t kept);
  // Raises a row's violation to this one. NaN counts as infinite.
  void violate(std::size_t row, double violation);
  void set_violation(std::size_t row, double violation) { violations_[row] = violation; }
  // Different rows may be finished from different threads.
  void finish(std::size_t row, double value) {
    assert(row < share_.count && !done(row));
    values_[row] = value;
    states_[row] = kDone;
  }
  // Finishes a row with a value that was known before the run, and so is no evaluation.
  void reuse(std::size_t row, double value) {
    values_[row] = value;
    states_[row] = kReused;
  }
  // The same for a point that must not be evaluated. Only its kept components are known.
  void reject(std::size_t row) {
    for (std::size_t column = 0; column < width_; ++column) {
      if (!traits_[column].kept) outputs_[row * width_ + column] = kNaN;
    }
    reuse(row, kNaN);
  }
  // The points that the rows stand for under keep_feasible, once they are repaired. Else null.
  [[nodiscard]] const double* repaired() const {
    return repaired_.empty() ? nullptr : repaired_.data();
  }
  void set_repaired(std::vector<double> points) { repaired_ = std::move(points); }
  [[nodiscard]] bool reused(std::size_t row) const { return states_[row] == kReused; }
  // Makes a row wait again, for another point.
  void clear(std::size_t row);

  // Makes room for annotations, which most runs do without.
  void annotate() { annotations_.resize(share_.count); }
  [[nodiscard]] bool annotated() const { return !annotations_.empty(); }
  [[nodiscard]] Annotation& annotation(std::size_t row) { return annotations_[row]; }
  [[nodiscard]] const Annotation& annotation(std::size_t row) const {
    static const Annotation none;
    return annotated() ? annotations_[row] : none;
  }

  // Makes room for local data, of which every row needs this much.
  void require(Need need) {
    needs_.assign(share_.count, need);
    locals_.resize(share_.count);
  }
  void set_need(std::size_t row, Need need) {
    if (!needs_.empty()) needs_[row] = need;
  }
  [[nodiscard]] Need need(std::size_t row) const {
    return needs_.empty() ? Need::kValue : needs_[row];
  }
  [[nodiscard]] LocalData& local(std::size_t row) { return locals_[row]; }
  // Whether the row gave derivatives, or failed in giving them.
  [[nodiscard]] bool differentiated(std::size_t row) const {
    return need(row) == Need::kDerivatives;
  }

  // What has become of a row under suggest and observe.
  enum Handout : std::uint8_t { kNeverSuggested, kOutstanding, kRecalled };
  [[nodiscard]] Handout handout(std::size_t row) const {
    return handouts_.empty() ? kNeverSuggested : handouts_[row];
  }
  void suggest(std::size_t row);
  void recall() { std::replace(handouts_.begin(), handouts_.end(), kOutstanding, kRecalled); }

  // Takes the values of a batch that a swarm scored by itself, and which are already counted.
  double* adopt();

  // The best, by row, of those finished since the last call. Adds their number to `evaluations`,
  // and that of those with derivatives to `derivatives`.
  BestOf harvest(double tolerance, std::uint64_t& evaluations, std::uint32_t& derivatives);

  // By row. Only those that are done mean anything.
  [[nodiscard]] Evaluations evaluations() const {
    return {first_id_ + share_.first, width_,          values_.data(),
            violations_.data(),       outputs_.data(), locals_.empty() ? nullptr : locals_.data()};
  }
  [[nodiscard]] bool violated() const { return violated_; }

  // For an open batch with nothing to harvest.
  void serialize(Serializer& serializer, Shards& shards);

 private:
  template <class Item>
  void serialize_rows(Shards& shards, std::string_view name, std::vector<Item>& items);

  enum RowState : std::uint8_t { kWaiting, kDone, kCounted, kReused };

  const std::vector<ComponentTraits>& traits_;
  Share share_;
  std::uint64_t first_id_ = 0;
  std::size_t width_ = 0;
  std::vector<double> values_, violations_, outputs_, repaired_;
  std::vector<RowState> states_;
  std::vector<Annotation> annotations_;
  std::vector<Need> needs_;
  std::vector<LocalData> locals_;
  std::vector<Handout> handouts_;
  bool violated_ = false;
  std::vector<std::uint32_t> queue_;
  std::size_t cursor_ = 0, window_ = 0, windows_left_ = 0;
};

}  // namespace pyopso
