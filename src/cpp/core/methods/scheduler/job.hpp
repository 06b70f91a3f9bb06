// One piece of a search: a solver, and then perhaps a descent from its best point. The job gathers
// the results of a batch whose rows come back one by one, and answers repeats from the memory.
#pragma once

#include <memory>
#include <vector>

#include "core/methods/population/run_plan.hpp"
#include "core/methods/scheduler/ledger.hpp"
#include "core/methods/scheduler/view.hpp"

namespace pyopso::search {

class Policy;

struct Plan {
  // The policy's own number for what it is.
  std::uint8_t kind = 0;
  Evidence evidence = Evidence::kNone;
  // Its number, sizes and allowance.
  RunPlan run;
  // The count of all evaluations by which the first solver should have ended.
  double deadline = kInfinity;
  // Whole points that it starts from, and the score of the first unless that is only a guess.
  Vector start;
  Score score;
  // How far from there it looks, in units of the ranges.
  double spread = 0.0;
  // The variables or the particles that it moves, if not all.
  std::vector<std::size_t> members;
  // As `View` takes them.
  Vector floors, held;

  enum class Descent : std::uint8_t {
    kNone,
    // From a point whose score is known.
    kPolish,
    // From a guess, which is given up sooner.
    kTrial
  };
  Descent descent = Descent::kNone;
  // Whether the descent also steps the integers.
  bool steps = false;
  // What the descent must be able to beat, or NaN for the ledger's bar.
  Score bar;
  // The rows that a batch of the descent may have at no extra cost, or 0.
  std::size_t width = 0;

  // Whether its points are evaluated as they are, even if the memory has them.
  bool verbatim = false;
  // As in `Proposal`.
  bool measures = false;

  void serialize(Serializer& serializer) {
    serializer(kind, evidence, run, deadline, start, score, spread, members, floors, held, descent,
               steps, bar, width, verbatim, measures);
  }
};

// A bar that everything can beat.
constexpr Score kNoBar{kInfinity, kInfinity};

class Job {
 public:
  // Keeps references to the first two. `owner` is the policy's number.
  Job(Ledger& ledger, Policy& policy, std::size_t owner, Plan plan);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;

  // ---- For its policy ----

  [[nodiscard]] const Plan& plan() const { return plan_; }
  // The problem that its first solver searches, and the start there.
  [[nodiscard]] const SearchProblem& problem() const {
    return view_ ? view_->problem() : ledger_.problem;
  }
  [[nodiscard]] const Subspace& free() const { return view_ ? view_->free() : ledger_.free; }
  [[nodiscard]] Vector start() const;

  // The solver under way, or the last.
  [[nodiscard]] const Solver& solver() const { return *solver_; }
  [[nodiscard]] bool searching() const { return stage_ == Stage::kSearch; }
  [[nodiscard]] bool descending() const { return !searching() && !ended(); }
  [[nodiscard]] bool ended() const { return stage_ == Stage::kEnded; }
  // Its rows so far, and those of its latest batch.
  [[nodiscard]] double spent() const { return spent_; }
  [[nodiscard]] std::size_t rows() const { return rows_; }
  // The best point that it has had evaluated, since any descent began.
  [[nodiscard]] const ScoredPoint& best() const { return best_; }
  [[nodiscard]] bool at_minimum() const { return at_minimum_; }
  // Whether it has gained in its last few batches, and whether it is also the best of all descents.
  [[nodiscard]] bool gains() const { return idle_batches_ < kIdleBatches; }
  [[nodiscard]] bool leads() const {
    return gains() && descending() &&
           !better(ledger_.lead, best_.score, ledger_.problem.constraint_tol);
  }
  // Whether the descent gained more than the noise.
  [[nodiscard]] bool descent_paid() const;
  // Ends it between batches, as if it had reached that point.
  void end_at(const ScoredPoint& point);

  // ---- For the scheduler ----

  // Makes the first solver. The job may end at once.
  void begin();
  [[nodiscard]] bool has_batch() const { return open_; }
  void open_batch();
  // The rows of the open batch that have yet to be handed out.
  [[nodiscard]] std::size_t waiting() const { return wanted() - handed_out_; }
  [[nodiscard]] std::size_t outstanding() const { return handed_out_ - received_; }
  [[nodiscard]] std::size_t handed_out() const { return handed_out_; }
  Proposal hand_out(std::size_t most);
  void point(std::size_t row, double* out) const;
  // Takes results. If they are the last of the batch, the solver gets it and this returns true.
  bool receive(const Proposal& part, const Evaluations& evaluations);
  // The same for a batch that waits only for the memory.
  bool recall();
  // The memory's entries that it needs.
  void list_entries(std::vector<std::size_t*>& entries);
  // Enters what it found in the ledger, once it has ended.
  [[nodiscard]] bool report_outcome();
  [[nodiscard]] bool report_minimum() const;
  // Those of its first solver, on the problem's own scale, also once that has ended.
  [[nodiscard]] Population population() const;

  void serialize(Serializer& serializer);

  const std::size_t owner;
  // Its place among the scheduler's jobs, and among its policy's.
  std::size_t id = 0, place = 0;

 private:
  // A descent can take as many for its differences and a line that fails. [tuned]
  static constexpr std::size_t kIdleBatches = 5;

  enum class Stage : std::uint8_t {
    kSearch,
    // Of the caller's derivatives, before the run's first descent.
    kCheck,
    // The descents.
    kNewton,
    kPolish,
    kGradient,
    kFit,
    // Single steps of the integers, after which it descends again.
    kSteps,
    kEnded
  };

  [[nodiscard]] std::size_t wanted() const { return ledger_.memory ? fresh_.size() : rows_; }
  // Whether the solver under way sees the view. Derivatives are on the problem's own scale.
  [[nodiscard]] bool viewed() const { return view_ && (searching() || !ledger_.problem.findings); }
  void solver_point(std::size_t row, double* out) const;
  void note(const Proposal& part, const Evaluations& evaluations);
  void gather(const Proposal& part, const Evaluations& evaluations);
  void close_batch(const Evaluations& evaluations);
  void count_gain();
  bool contest_lead();

  void enter(Stage stage);
  void descend_from(ScoredPoint start);
  [[nodiscard]] Stage descent_stage() const;
  [[nodiscard]] ScoredPoint solver_best() const;
  [[nodiscard]] Score bar() const {
    return std::isnan(plan_.bar.value) ? ledger_.bar() : plan_.bar;
  }
  void move_on();
  void check_plan() const;
  void check_batch();

  Ledger& ledger_;
  Policy& policy_;
  Plan plan_;
  std::unique_ptr<View> view_;
  Stage stage_ = Stage::kSearch;
  std::unique_ptr<Solver> solver_;
  // The first solver, once it has ended.
  Population last_population_;
  // Where the descent began, on the problem's own scale.
  ScoredPoint start_, best_;
  // The score at which the first descent began.
  Score first_score_;
  bool descended_ = false, at_minimum_ = false, improved_ = false;
  std::vector<bool> idle_;
  double noise_ = 0.0;
  // The count of all evaluations when it began, and the share of the way to its deadline.
  double begun_, elapsed_ = 0.0;
  double spent_ = 0.0;
  // Its best score after the last batch that gained, and the batches since.
  Score gained_{kNaN, kInfinity};
  std::size_t idle_batches_ = 0;

  bool open_ = false;
  std::size_t rows_ = 0, handed_out_ = 0, received_ = 0, width_ = 0;
  // By row, for a batch that comes back in parts.
  Vector values_, violations_, outputs_, points_;
  std::vector<LocalData> locals_;
  // With a memory: each row's entry, and the rows that it had none for.
  std::vector<std::size_t> entries_, fresh_;
};

}  // namespace pyopso::search
