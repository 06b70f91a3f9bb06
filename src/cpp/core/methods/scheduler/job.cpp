// The stages of a job.
#include "core/methods/scheduler/job.hpp"

#include "core/methods/gradient/derivative_check.hpp"
#include "core/methods/gradient/descent.hpp"
#include "core/methods/local/integer_steps.hpp"
#include "core/methods/local/newton.hpp"
#include "core/methods/local/polish.hpp"
#include "core/methods/scheduler/policy.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {

Job::Job(Ledger& ledger, Policy& policy, std::size_t owner_number, Plan plan)
    : owner(owner_number),
      ledger_(ledger),
      policy_(policy),
      plan_(std::move(plan)),
      begun_(ledger.budget.spent()) {}

Vector Job::start() const {
  Vector x = plan_.start;
  if (view_ && !x.empty()) view_->to_scale(x.data());
  return x;
}

void Job::begin() {
  if (!plan_.floors.empty() || !plan_.held.empty())
    view_ = std::make_unique<View>(ledger_.problem, plan_.floors, plan_.held);
  solver_ = policy_.make(*this);
  if (!solver_) descend_from({plan_.score, plan_.start});
  move_on();
}

// Makes the solver of a stage, from `start_`.
void Job::enter(Stage stage) {
  stage_ = stage;
  if (stage == Stage::kEnded) return;
  const SearchProblem& seen = viewed() ? problem() : ledger_.problem;
  Vector x = start_.x;
  if (viewed() && !x.empty()) view_->to_scale(x.data());
  const bool guess = plan_.descent == Plan::Descent::kTrial || std::isnan(start_.score.value);
  switch (stage) {
    case Stage::kCheck:
      solver_ = std::make_unique<DerivativeCheck>(seen, x);
      break;
    case Stage::kNewton:
      solver_ = make_newton(seen, x);
      break;
    case Stage::kPolish:
      solver_ =
          std::make_unique<Polish>(seen, x, guess ? std::nullopt : std::optional(start_.score),
                                   bar(), plan_.run.number, plan_.width);
      break;
    case Stage::kGradient:
      solver_ = make_gradient_descent(seen, x);
      break;
    case Stage::kFit:
      solver_ = make_levenberg_marquardt(seen, x);
      break;
    case Stage::kSteps:
      solver_ = std::make_unique<IntegerSteps>(seen, x);
      break;
    case Stage::kSearch:
    case Stage::kEnded:
      solver_ = policy_.make(*this);
      break;
  }
}

Job::Stage Job::descent_stage() const {
  const SearchProblem& whole = ledger_.problem;
  if (ledger_.domain.count(discrete::Part::kReal) == 0 && plan_.steps) return Stage::kSteps;
  if (whole.loss) return Stage::kFit;
  if (has_exact_derivatives(whole)) return Stage::kGradient;
  return newton_pays(whole, ledger_.slots, ledger_.budget.left()) ? Stage::kNewton : Stage::kPolish;
}

void Job::descend_from(ScoredPoint start) {
  const SearchProblem& whole = ledger_.problem;
  ledger_.polished = ledger_.polished || start.x == ledger_.best.x ||
                     !better(ledger_.best.score, start.score, whole.constraint_tol);
  if (whole.linear) whole.linear->keep(start.x.data());
  start_ = std::move(start);
  const bool known = plan_.descent == Plan::Descent::kPolish && !std::isnan(start_.score.value);
  best_ = known ? start_ : ScoredPoint{};
  descended_ = true;
  idle_batches_ = 0;
  contest_lead();
  first_score_ = start_.score;
  const bool checks = has_exact_derivatives(whole) && whole.findings->check != Findings::kAgrees &&
                      !ledger_.checking && Subspace::continuous(whole).size() != 0;
  ledger_.checking = ledger_.checking || checks;
  enter(checks ? Stage::kCheck : descent_stage());
}

ScoredPoint Job::solver_best() const {
  ScoredPoint found{solver_->best(), solver_->best_point()};
  if (viewed() && !found.x.empty()) view_->to_problem(found.x.data());
  return found;
}

void Job::move_on() {
  while (!ended() && solver_->converged()) {
    if (stage_ == Stage::kSearch) {
      if (plan_.evidence != Evidence::kNone)
        ledger_.consensus.note_end(plan_.evidence, solver_->median());
      ScoredPoint found = plan_.descent == Plan::Descent::kNone ? ScoredPoint{} : solver_best();
      // Only the job knows the points as the driver has solved them for an equality.
      if (plan_.descent == Plan::Descent::kPolish && ledger_.problem.solves_for_any())
        found = best_;
      if (solver_->first_particle() != kNobody) last_population_ = population();
      std::isfinite(found.score.value) ? descend_from(std::move(found)) : enter(Stage::kEnded);
    } else if (stage_ == Stage::kCheck) {
      ledger_.checking = false;
      best_ = {};
      enter(descent_stage());
    } else if (stage_ == Stage::kNewton) {
      if (solver_->at_minimum()) start_ = best_;
      enter(solver_->at_minimum() && std::isfinite(best_.score.value) ? Stage::kPolish
                                                                      : Stage::kEnded);
    } else if (stage_ == Stage::kSteps) {
      const bool reals = ledger_.domain.count(discrete::Part::kReal) != 0;
      const ScoredPoint found = solver_best();
      const bool moved = found.x != start_.x;
      at_minimum_ = !moved && (reals ? at_minimum_ : solver_->at_minimum());
      if (moved) start_ = found;
      enter(moved ? descent_stage() : Stage::kEnded);
    } else {
      at_minimum_ = solver_->at_minimum();
      idle_ = solver_->idle_variables();
      noise_ = solver_->noise();
      const bool steps = plan_.steps && std::isfinite(best_.score.value);
      if (steps) start_ = best_;
      enter(steps ? Stage::kSteps : Stage::kEnded);
    }
  }
}

void Job::end_at(const ScoredPoint& point) {
  ledger_.checking = ledger_.checking && stage_ != Stage::kCheck;
  best_ = point;
  at_minimum_ = false;
  stage_ = Stage::kEnded;
}

bool Job::descent_paid() const {
  Score to_beat = first_score_;
  to_beat.value -= kClearOfNoise * noise_;
  return descended_ && better(best_.score, to_beat, ledger_.problem.constraint_tol);
}

bool Job::report_outcome() {
  if (best_.x.empty() || !(improved_ || descended_ || plan_.evidence != Evidence::kNone))
    return false;
  return ledger_.consensus.enter({plan_.evidence, best_, !plan_.floors.empty(), descended_, idle_});
}

bool Job::report_minimum() const {
  const SearchProblem& whole = ledger_.problem;
  // A logarithmic scale is flat around 0, which can stop a descent on a slope.
  if (!whole.minima || !at_minimum_ || viewed() ||
      (ledger_.domain.neighbors() > 0.0 && !plan_.steps))
    return false;
  const bool is_new = whole.minima->add(best_.score, best_.x);
  if (whole.findings) whole.findings->bar = ledger_.bar();
  return is_new;
}

Population Job::population() const {
  if (!searching()) return last_population_;
  Population all = solver_->population();
  const std::size_t whole = ledger_.problem.axes.size();
  for (std::size_t at = 0; view_ && at < all.positions.size(); at += whole) {
    // A velocity is shown as the step that led to the position.
    double* before = &all.velocities[at];
    for (std::size_t k = 0; k < whole; ++k) before[k] = all.positions[at + k] - before[k];
    for (double* x : {before, &all.positions[at], &all.best_positions[at]}) view_->to_problem(x);
    for (std::size_t k = 0; k < whole; ++k) before[k] = all.positions[at + k] - before[k];
  }
  return all;
}

void Job::check_plan() const {
  const SearchProblem& whole = ledger_.problem;
  const std::size_t dim = whole.axes.size();
  const auto require = [](bool holds) { Serializer::require(holds, "job"); };
  require(stage_ < Stage::kEnded && plan_.width <= kMaxConcurrency &&
          whole.admits_all(plan_.start));
  require(plan_.run.first_size >= 1 && plan_.run.first_size <= most_members(whole));
  for (const Vector* x : {&plan_.held, &start_.x, &best_.x})
    require(x->size() <= dim && whole.admits_all(*x));
  require(searching() || !start_.x.empty());
  require(stage_ != Stage::kNewton || newton_pays(whole, kMaxConcurrency, kInfinity));
  require(stage_ != Stage::kFit || whole.loss.has_value());
  require((stage_ != Stage::kCheck && stage_ != Stage::kGradient) || whole.derivatives);
  require(plan_.floors.empty() || plan_.floors.size() == dim);
  for (std::size_t k = 0; k < plan_.floors.size(); ++k) {
    const double floor = plan_.floors[k];
    require(floor == 0.0 || floor == floor_from_bounds(whole.axes[k]) ||
            floor == floor_from_evidence(whole.axes[k]));
  }
  require((idle_.empty() || idle_.size() == dim) && last_population_.fits(dim));
}

void Job::serialize(Serializer& serializer) {
  Bytes idle(idle_.begin(), idle_.end());
  serializer(plan_, stage_, start_, first_score_, best_, descended_, at_minimum_, improved_, idle,
             noise_, begun_, elapsed_, spent_, gained_, idle_batches_, last_population_, open_,
             rows_, handed_out_, received_, width_, values_, violations_, outputs_, points_,
             locals_, entries_, fresh_);
  if (serializer.loading()) {
    idle_.assign(idle.begin(), idle.end());
    check_plan();
    if (!plan_.floors.empty() || !plan_.held.empty())
      view_ = std::make_unique<View>(ledger_.problem, plan_.floors, plan_.held);
    enter(stage_);
    Serializer::require(solver_ != nullptr, "job");
    solver_->hurry(elapsed_);
  }
  serializer.section("solver", [&] { serializer(*solver_); });
  if (!serializer.loading()) return;
  Serializer::require(!solver_->converged(), "job");
  check_batch();
}

}  // namespace pyopso::search
