// The two policies for discrete variables:
//
// - Annealing moves every kind of variable.
// - A refit makes a discrete move and then polishes the continuous variables, since such a move
//   often pays only once they have followed it. The refits form an iterated local search.
#include "core/methods/discrete/annealing.hpp"
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

// The usual weight of each.
constexpr double kMoveWeight = 1.0 / 3.0;
// They have stalled after so many rounds, or refits for each neighbour, in which the discrete
// variables of the best point have not changed. The weight is then multiplied by the last.
constexpr double kStalledRounds = 3, kStalledRefits = 10, kStalledWeight = 0.03;
// The weight of the policy that last changed them is multiplied by this.
constexpr double kRearrangerWeight = 3;
// Integers with at most so many other values may well be labels, so the annealing weighs more.
constexpr double kLabelNeighbors = 5, kLabelWeight = 3;
// The annealing's whole batches: so many for each budget, within these sizes.
constexpr double kLeastBatches = 250, kFewestRows = 2, kUsualRows = 16;
// Among many neighbours gains are rare, so a larger batch wastes few of them.
constexpr double kNeighborsPerRow = 100, kMostRows = 64;
// Among integers with an order, the refits' weight is halved after so many fruitless ones for each.
// Without constraints it is multiplied by the second, since the populations then step well enough.
constexpr double kFadingRefits = 3, kFreeRefitWeight = 0.5;
// The steps of a typical polish.
constexpr double kPolishSteps = 20;
// The most moves from the best point to the start of a new descent.
constexpr std::size_t kLongestKick = 6;

class DiscreteMoves : public Policy {
 public:
  using Policy::Policy;

 protected:
  // Counts so many more rounds or refits.
  void count(std::uint64_t more) {
    if (std::exchange(rearrangements_, ledger_.rearrangements) != rearrangements_) fruitless_ = 0;
    fruitless_ += more;
  }
  // Those since the discrete variables of the best point changed.
  [[nodiscard]] double fruitless() const {
    return rearrangements_ == ledger_.rearrangements ? static_cast<double>(fruitless_) : 0.0;
  }
  [[nodiscard]] double usual_weight(bool stalled, bool may_lead = true) const {
    const bool leads = may_lead && ledger_.rearranger == account_.number;
    return kMoveWeight * (stalled ? kStalledWeight : leads ? kRearrangerWeight : 1.0);
  }
  void serialize(Serializer& serializer) override { serializer(rearrangements_, fruitless_); }

  const Variables free_{ledger_};

 private:
  std::uint64_t rearrangements_ = 0, fruitless_ = 0;
};

// Some trials of the one annealing, as a batch. Those that the memory has are answered at once.
class AnnealingStep final : public Solver {
 public:
  AnnealingStep(Ledger& ledger, discrete::Annealing& annealing, const RunPlan& plan)
      : ledger_(ledger), annealing_(annealing), plan_(plan), dim_(ledger.problem.axes.size()) {}

  std::size_t propose() override {
    points_.resize(plan_.first_size * dim_);
    while (trials_.size() < plan_.first_size) {
      double* x = &points_[trials_.size() * dim_];
      const discrete::Trial trial = annealing_.propose(plan_.evaluations, ledger_.best, x);
      if (!recall(trial, x)) trials_.push_back(trial);
    }
    return trials_.size();
  }
  void point(std::size_t row, double* out) const override {
    std::copy_n(&points_[row * dim_], dim_, out);
  }
  void accept(const Evaluations& evaluations) override {
    const double* points = evaluations.points != nullptr ? evaluations.points : points_.data();
    for (std::size_t row = 0; row < trials_.size(); ++row)
      annealing_.accept(trials_[row], points + row * dim_, evaluations[row].score);
    done_ = true;
  }
  [[nodiscard]] bool converged() const override { return done_; }
  void serialize(Serializer& serializer) override {
    serializer(trials_, points_);
    Serializer::require(trials_.empty() || trials_.size() == plan_.first_size, "annealing");
    Serializer::require(discrete::are_points(ledger_.domain, points_, trials_.size()), "annealing");
    for (const discrete::Trial& trial : trials_)
      Serializer::require(ledger_.domain.has(trial.move), "annealing");
  }

 private:
  bool recall(const discrete::Trial& trial, double* x) {
    if (!ledger_.memory || ledger_.credit <= 0.0) return false;
    std::size_t entry = trial.entry;
    if (ledger_.problem.linear || ledger_.domain.count(discrete::Part::kLogInteger) != 0) {
      ledger_.normalize(x);
      entry = ledger_.memory->find(ledger_.memory->digest(x, dim_));
    }
    if (entry == kNobody || ledger_.memory->pending(entry)) return false;
    annealing_.accept(trial, x, ledger_.memory->score(entry));
    ledger_.credit -= 1.0;
    return true;
  }

  Ledger& ledger_;
  discrete::Annealing& annealing_;
  const RunPlan& plan_;
  std::size_t dim_;
  std::vector<discrete::Trial> trials_;
  Vector points_;
  bool done_ = false;
};

class AnnealingRounds final : public DiscreteMoves {
 public:
  AnnealingRounds(Ledger& ledger, const Account& account)
      : DiscreteMoves(ledger, account),
        annealing_(problem_, ledger.domain, ledger.memory ? &*ledger.memory : nullptr) {}

  // Integers with an order are for the populations too, and weigh by their share of the variables.
  [[nodiscard]] double weight() const override {
    const double share = free_.unordered > 0.0 ? 1.0 : free_.discrete / free_.ordered;
    const bool like_labels = free_.reals + free_.unordered == 0.0 && problem_.constraints.empty() &&
                             ledger_.domain.neighbors() <= kLabelNeighbors * free_.discrete;
    // Beside continuous variables it finds the easy changes, and only a refit the hard ones.
    return (like_labels ? kLabelWeight : square(square(share))) *
           usual_weight(stalled(), free_.reals == 0.0);
  }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty()) return std::nullopt;
    Plan plan;
    plan.run.first_size = rows();
    plan.run.evaluations = std::max(account_.share, 0.2) * ledger_.budget.left();
    ledger_.stride = std::max(ledger_.stride, rows());
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& job) override {
    return std::make_unique<AnnealingStep>(ledger_, annealing_, job.plan().run);
  }
  void review(const Job& /*job*/, const Review& /*review*/) override {
    count(annealing_.rounds() - std::exchange(rounds_, annealing_.rounds()));
  }
  [[nodiscard]] Ending ending() const override { return agreed_if(stalled() || is_minor()); }
  void nominate(Candidates& candidates) const override {
    candidates.trust(ledger_.best.x);
    candidates.doubt(annealing_.current());
  }
  void serialize(Serializer& serializer) override {
    DiscreteMoves::serialize(serializer);
    serializer(annealing_, rounds_);
  }

 private:
  [[nodiscard]] bool stalled() const { return fruitless() > kStalledRounds; }
  // Whether only the populations' agreement counts.
  [[nodiscard]] bool is_minor() const {
    return free_.unordered == 0.0 && ledger_.rearranger != account_.number;
  }
  [[nodiscard]] std::size_t rows() const {
    if (ledger_.slots != 0) return std::max<std::size_t>(ledger_.slots / 16, 1);
    if (problem_.particles != 0) return problem_.particles;
    const double most = clamp(ledger_.domain.neighbors() / kNeighborsPerRow, kUsualRows, kMostRows);
    const double rows = clamp(ledger_.budget.horizon() / kLeastBatches, kFewestRows, most);
    return std::min(static_cast<std::size_t>(rows), std::max<std::size_t>(most_rows(problem_), 1));
  }

  discrete::Annealing annealing_;
  std::uint64_t rounds_ = 0;
};

class Refits final : public DiscreteMoves {
 public:
  Refits(Ledger& ledger, const Account& account) : DiscreteMoves(ledger, account) {}

  // They pay if the budget has room to refit all the neighbours several times.
  [[nodiscard]] double weight() const override {
    const double each = (account_.spent + polish_cost()) / static_cast<double>(begun_ + 1);
    const double room = 0.5 * ledger_.budget.horizon() / (each * ledger_.domain.neighbors());
    if (free_.unordered > 0.0) return clamp(room, 0.1, 2.0) * usual_weight(stalled());
    const double fading = 1.0 + square(fruitless() / (kFadingRefits * free_.discrete));
    return clamp(room, 0.1, 1.0) * (problem_.constraints.empty() ? kFreeRefitWeight : 1.0) *
           usual_weight(stalled()) / fading;
  }
  // The last evaluations polish the best point.
  [[nodiscard]] bool urgent() const override {
    const double left = ledger_.budget.left();
    return left < std::min(2.0 * polish_cost(), 0.3 * ledger_.budget.horizon()) &&
           (!ledger_.polished || ledger_.finder == account_.number) && free_.unordered > 0.0;
  }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty() || !std::isfinite(ledger_.best.score.value)) return std::nullopt;
    if (better(ledger_.best.score, anchored_to_, problem_.constraint_tol) || anchor_.x.empty()) {
      anchor_ = ledger_.best;
      anchored_to_ = anchor_.score;
    }
    Plan plan;
    plan.run.number = first_number() + begun_;
    plan.descent = ledger_.polished ? Plan::Descent::kTrial : Plan::Descent::kPolish;
    if (!ledger_.polished) plan.score = ledger_.best.score;
    plan.start = start(plan.run.number);
    plan.bar = std::isnan(anchor_.score.value) ? kNoBar : anchor_.score;
    plan.width = ledger_.slots / 4;
    ++begun_;
    count(1);
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& /*job*/) override { return nullptr; }
  void watch(Job& job) override {
    const ScoredPoint& found = job.best();
    if (job.plan().run.number >= anchored_at_ && !found.x.empty())
      anchor_.offer(found.x.data(), found.x.size(), found.score, problem_.constraint_tol);
  }
  [[nodiscard]] Ending ending() const override {
    const auto leads = [&](const Job* job) { return job->best().x == ledger_.best.x; };
    return agreed_if(stalled() && ledger_.polished &&
                     std::none_of(account_.open.begin(), account_.open.end(), leads));
  }
  void serialize(Serializer& serializer) override {
    DiscreteMoves::serialize(serializer);
    serializer(begun_, tried_, anchor_, anchored_to_, anchored_at_);
    Serializer::require(discrete::are_points(ledger_.domain, anchor_.x, !anchor_.x.empty()),
                        "point");
  }

 private:
  // Integers with an order have had the populations' attention too.
  [[nodiscard]] bool stalled() const {
    const double moves = free_.unordered > 0.0 ? ledger_.domain.neighbors() + 1.0 : free_.discrete;
    return fruitless() > kStalledRefits * moves;
  }
  [[nodiscard]] double polish_cost() const {
    return kPolishSteps * (problem_.derivatives ? 2.0 : free_.reals + 2.0);
  }

  // Returns whether the point's discrete variables are new.
  bool mark_tried(Vector x) {
    if (tried_.full()) tried_ = {};
    ledger_.domain.snap(x.data());
    ledger_.domain.drop_reals(x.data());
    const discrete::Digest digest = tried_.digest(x.data(), x.size());
    if (tried_.find(digest) != kNobody) return false;
    tried_.add(digest);
    return true;
  }

  // Whether it differs from the anchor by the least step of an integer, or has no order to go by.
  [[nodiscard]] bool is_step(const Vector& x) const {
    double distance = 0.0;
    for (std::size_t k = 0; k < x.size(); ++k) distance += std::fabs(x[k] - anchor_.x[k]);
    return distance <= 1.0 || free_.unordered > 0.0;
  }

  // The best point if it has not been polished. Otherwise a neighbour of the anchor whose discrete
  // variables have not been refitted. If there is none, the descent begins again elsewhere.
  Vector start(std::uint64_t number) {
    const discrete::Domain& domain = ledger_.domain;
    mark_tried(ledger_.best.x);
    if (!ledger_.polished) return ledger_.best.x;
    Draws draws(branch(step_key(problem_.seed, Purpose::kDiscrete, number), std::uint64_t{2}));
    const auto attempts = static_cast<std::size_t>(std::min(4.0 * domain.neighbors(), 1000.0));
    for (std::size_t attempt = 0; attempt < 2 * attempts; ++attempt) {
      Vector x = anchor_.x;
      domain.wander(1, draws, x.data());
      if ((attempt >= attempts || is_step(x)) && mark_tried(x)) return x;
    }
    Vector x = ledger_.best.x;
    domain.wander(2 + draws.index(kLongestKick - 1), draws, x.data());
    if (!mark_tried(x)) domain.draw_point(draws, x.data());
    anchor_ = {{kNaN, kInfinity}, x};
    anchored_at_ = number;
    return x;
  }

  std::uint64_t begun_ = 0;
  discrete::Memory tried_;
  // The best point of the refits' own descent, the run's best when that last began there, and the
  // first refit that belongs to it.
  ScoredPoint anchor_;
  Score anchored_to_;
  std::uint64_t anchored_at_ = 0;
};

}  // namespace

PolicyPointer annealing(Ledger& ledger, const Account& account) {
  return std::make_unique<AnnealingRounds>(ledger, account);
}

PolicyPointer refits(Ledger& ledger, const Account& account) {
  return std::make_unique<Refits>(ledger, account);
}

}  // namespace pyopso::search
