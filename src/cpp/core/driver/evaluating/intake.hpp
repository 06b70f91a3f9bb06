// Enters results in the open batch: those that the caller tells, and those that the run has
// already.
#pragma once

#include "core/driver/evaluating/journal.hpp"
#include "core/driver/synchronizer.hpp"

namespace pyopso {

class Intake {
 public:
  // `recorded` says that every evaluation's annotation is wanted.
  Intake(RunState& state, Journal& journal, Synchronizer& synchronizer, const KnownIndex& known,
         const bool& recorded)
      : state_(state),
        journal_(journal),
        synchronizer_(synchronizer),
        known_(known),
        recorded_(recorded) {}

  // Takes the evaluator's reports of what it finishes, and keeps a reference to it.
  void attach(Evaluator& evaluator);
  // Refuses what `take` could not enter.
  void check(const std::uint32_t* rows, const Told& told) const;
  // `rows` says where each one goes. Those that are pending, or done already, are passed over.
  // `seconds` is what one is taken to have cost, if that is not told.
  void take(const std::uint32_t* rows, const Told& told, double seconds);

  [[nodiscard]] bool has_answers() const { return !known_.empty() || journal_.has_answers(); }
  // Answers this rank's first rows from the known points and the journal.
  void answer_rows(std::size_t count);
  // Answers trials from the journal, and returns whether it did any. If the run is asynchronous, it
  // answers only the next, since the later points depend on the order.
  bool answer_trials();

 private:
  void check_local(std::size_t row, const Told& told, std::size_t k) const;
  void annotate(std::size_t row, const Told& told, std::size_t k, bool with_details);
  void finished(Rows rows, bool slow);

  RunState& state_;
  Journal& journal_;
  Synchronizer& synchronizer_;
  const KnownIndex& known_;
  const bool& recorded_;
  Evaluator* evaluator_ = nullptr;
  std::vector<std::uint32_t> taken_;
  std::mutex lock_;
};

}  // namespace pyopso
