// Tests that the numbers which a run did not evaluate itself came from its objective: those of the
// checkpoint that it resumed from, and the known points that could be its result.
//
// It evaluates a few witnesses, outside the run's counts, log and journal. Until they agree it
// stands in for the optimizer, whose calls it offers. A known point then takes on its fresh
// numbers.
#pragma once

#include "core/driver/optimizer.hpp"
#include "core/driver/verification/held_results.hpp"
#include "core/driver/verification/witness.hpp"

namespace pyopso {

class Verification {
 public:
  // Keeps a reference.
  explicit Verification(Optimizer& optimizer);

  [[nodiscard]] bool pending() const { return !witness_of_.empty(); }

  // Takes it up again after a failure. Asking does that by itself.
  void engage() { failed_ = false; }
  // Goes on to run the optimizer.
  void run(const Objective& objective);

  std::size_t ask_size() { return waiting().count; }
  const double* ask(double* points);
  std::shared_ptr<DeviceBatch> ask_on_device();
  [[nodiscard]] const std::vector<Need>& needs() const { return needs_; }
  void tell(const Told& told);
  // Nothing is worth keeping, since a run that goes on starts the round again.
  void keep(std::size_t /*first*/, const Told& /*told*/) {}
  std::string abandon(const Error& reason, const Told& told);

  // Witnesses have negative ids. The run's own trials follow them, so that no worker waits for a
  // slow witness, and their results are held until the verdict.
  void suggest(std::size_t most, std::vector<std::int64_t>& ids, std::vector<double>& points);
  void observe(const std::int64_t* ids, const Told& told);
  void recall();

 private:
  void open_round();
  Rows waiting();
  void take(std::size_t row, const Told& told, std::size_t k);
  // Collective, as is `step`'s failure.
  template <class Step>
  void close_round(Step step);
  void share_readings();
  void adopt_readings();
  void enter_held();

  Optimizer& optimizer_;
  RunState& state_;
  const SearchProblem& problem_;
  Ranks& ranks_;
  Evaluator evaluator_;
  // Whether no number of the run's own has met those of the known points yet.
  bool untouched_;
  bool failed_ = false;
  std::vector<Witness> witnesses_;
  // The round in hand: the witness of each row on all ranks, and this rank's rows.
  std::vector<std::size_t> witness_of_;
  Batch batch_;
  // The first row's id is -1 minus this.
  std::size_t earlier_rows_ = 0;
  std::vector<Need> needs_;
  std::vector<double> points_;
  std::vector<HeldResult> held_;
};

}  // namespace pyopso
