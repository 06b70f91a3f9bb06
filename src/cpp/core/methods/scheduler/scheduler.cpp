#include "core/methods/scheduler/scheduler.hpp"

namespace pyopso::search {
namespace {

// Far more jobs in a row without a new point than the memory's credit allows.
constexpr std::size_t kMostEmptyJobs = 1'000'000;
// So many starting ranges away, differences are lost in the rounding of a variable.
constexpr double kRunaway = 1e9;
// With fewer slots, most batches take several rounds anyway. [tuned]
constexpr std::size_t kLeastForRounds = 12;

}  // namespace

bool Policy::goes_before(const Job& a, const Job& b) const {
  if (a.descending() != b.descending()) return a.descending();
  if (a.descending() && a.gains() != b.gains()) return a.gains();
  if (a.descending()) return better(a.best().score, b.best().score, problem_.constraint_tol);
  return a.has_batch() != b.has_batch() ? a.has_batch() : a.rows() < b.rows();
}

Scheduler::Scheduler(const RunContext& run, bool remembers, Staff staff)
    : run_(run), ledger_(run, remembers), staff_(std::move(staff)) {
  staff_(*this);
}

// ---- Handing out ----

Job& Scheduler::enlist(std::size_t policy, Plan plan) {
  if (unused_.empty()) {
    unused_.push_back(jobs_.size());
    jobs_.emplace_back();
  }
  const std::size_t id = unused_.back();
  jobs_[id] = std::make_unique<Job>(ledger_, *policies_[policy], policy, std::move(plan));
  unused_.pop_back();
  Job& job = *jobs_[id];
  job.id = id;
  job.place = accounts_[policy].open.size();
  accounts_[policy].open.push_back(&job);
  return job;
}

Job& Scheduler::begin(std::size_t policy, Plan plan) {
  Job& job = enlist(policy, std::move(plan));
  job.begin();
  accounts_[policy].waiting.push_back(&job);
  return job;
}

Job* Scheduler::offer_of(std::size_t policy) {
  Policy& chooser = *policies_[policy];
  if (!ledger_.covered()) {
    if (std::optional<Plan> plan = chooser.plan()) return &begin(policy, std::move(*plan));
  }
  Job* first = nullptr;
  for (Job* job : accounts_[policy].waiting) {
    if (ledger_.covered() && !job->has_batch()) continue;
    if (first == nullptr || chooser.goes_before(*job, *first)) first = job;
  }
  return first;
}

Job* Scheduler::next_job() {
  if (current_ != nullptr) return current_;
  turns_.clear();
  double total = 0.0;
  for (Account& account : accounts_) total += account.share = policies_[account.number]->weight();
  for (Account& account : accounts_) {
    const double behind = policies_[account.number]->urgent() ? -1.0
                          : account.share > 0.0               ? account.spent / account.share
                                                              : kInfinity;
    turns_.emplace_back(behind, account.number);
    account.share = total > 0.0 ? account.share / total : 0.0;
  }
  std::sort(turns_.begin(), turns_.end());
  for (const auto& turn : turns_) {
    if (Job* job = offer_of(turn.second)) return job;
    if (policies_[turn.second]->holds_back()) break;
  }
  return nullptr;
}

void Scheduler::withdraw(Job& job) {
  std::vector<Job*>& waiting = accounts_[job.owner].waiting;
  waiting.erase(std::find(waiting.begin(), waiting.end(), &job));
  if (current_ == &job) current_ = nullptr;
}

void Scheduler::open_batch(Job& job) {
  job.open_batch();
  accounts_[job.owner].spent += static_cast<double>(job.rows());
}

Proposal Scheduler::propose(std::size_t most) {
  for (std::size_t empty = 0; empty < kMostEmptyJobs; ++empty) {
    Job* job = next_job();
    if (job == nullptr) return {};
    if (!job->ended() && !job->has_batch()) open_batch(*job);
    if (!job->ended() && job->waiting() != 0) {
      const Proposal part = job->hand_out(most);
      ledger_.budget.charge(static_cast<double>(part.rows));
      outstanding_ += part.rows;
      current_ = job;
      if (job->waiting() == 0) withdraw(*job);
      return part;
    }
    withdraw(*job);
    job->ended() || job->recall() ? follow(*job) : blocked_.push_back(job);
  }
  fail(Fault::kInternal, "the search found no point to evaluate");
}

// ---- Taking back ----

void Scheduler::accept(const Proposal& proposal, const Evaluations& evaluations) {
  Job& job = *jobs_[proposal.job];
  outstanding_ -= proposal.rows;
  if (job.receive(proposal, evaluations)) {
    follow(job);
  } else if (job.outstanding() == 0 && job.waiting() == 0) {
    blocked_.push_back(&job);
  }
  if (ledger_.memory) recall_blocked();
}

void Scheduler::recall_blocked() {
  for (Job* job : std::exchange(blocked_, {}))
    job->recall() ? follow(*job) : blocked_.push_back(job);
  if (!ledger_.memory || !ledger_.memory->full() || ledger_.covered()) return;
  std::vector<std::size_t*> needed;
  for (const std::unique_ptr<Job>& job : jobs_) {
    if (job) job->list_entries(needed);
  }
  ledger_.memory->keep_only(needed);
}

// Follows a batch of the job, or its end without one.
void Scheduler::follow(Job& job) {
  policies_[job.owner]->watch(job);
  current_ = nullptr;
  job.ended() ? finish(job) : accounts_[job.owner].waiting.push_back(&job);
}

void Scheduler::finish(Job& job) {
  std::vector<Job*>& open = accounts_[job.owner].open;
  open[job.place] = open.back();
  open[job.place]->place = job.place;
  open.pop_back();
  const Review review{job.report_outcome(), job.report_minimum()};
  policies_[job.owner]->review(job, review);
  if (Population last = job.population(); !last.best_values.empty())
    last_population_ = std::move(last);
  unused_.push_back(job.id);
  jobs_[job.id].reset();
}

// ---- What the driver reads ----

// A search has not converged while all scores are alike, or while it falls without end.
Ending Scheduler::ending() const {
  if (ledger_.covered()) {
    const auto idle = [](const std::unique_ptr<Job>& job) {
      return !job || job->waiting() == 0 || !job->has_batch();
    };
    return outstanding_ == 0 && std::all_of(jobs_.begin(), jobs_.end(), idle) ? Ending::kExhausted
                                                                              : Ending::kNone;
  }
  Ending least = Ending::kFinished;
  for (const std::unique_ptr<Policy>& policy : policies_) {
    least = std::min(least, policy->ending());
    if (least == Ending::kNone) return least;
  }
  if (least == Ending::kFinished) return outstanding_ == 0 ? least : Ending::kNone;
  const ScoredPoint& best = ledger_.best;
  bool sound = std::isfinite(best.score.value) && !on_plateau();
  for (std::size_t k = 0; sound && k < ledger_.free.size(); ++k) {
    const Axis& axis = ledger_.free.axes[k];
    sound = std::fabs(best.x[ledger_.free.places[k]] - axis.start_low) < kRunaway * axis.range;
  }
  return sound ? least : Ending::kNone;
}

std::size_t Scheduler::least_rows() const {
  std::size_t rows = kUnlimited;
  for (const std::unique_ptr<Policy>& policy : policies_) {
    if (policy->weight() > 0.0 || policy->urgent()) rows = std::min(rows, policy->least_rows());
  }
  return rows == kUnlimited ? 1 : rows;
}

// Descents and populations advance once for each batch, where other solvers do for each point.
bool Scheduler::wants_rounds() const {
  return ledger_.slots >= kLeastForRounds &&
         std::any_of(jobs_.begin(), jobs_.end(), [](const std::unique_ptr<Job>& job) {
           return job && (job->descending() || job->plan().evidence != Evidence::kNone);
         });
}

bool Scheduler::on_plateau() const { return ledger_.seen.flat() && ledger_.free.size() != 0; }

Population Scheduler::population() const {
  Population shown;
  for (const Account& account : accounts_) {
    for (const Job* job : account.open) {
      if (shown.best_values.empty()) shown = job->population();
    }
  }
  if (shown.best_values.empty()) shown = last_population_;
  for (const std::unique_ptr<Policy>& policy : policies_) {
    if (shown.best_values.empty()) shown = policy->population();
  }
  if (!shown.best_values.empty() || ledger_.best.x.empty()) return shown;
  return Population::at_rest(ledger_.best.x, {ledger_.best.score.value});
}

Candidates Scheduler::candidates() const {
  Candidates points;
  for (const std::unique_ptr<Policy>& policy : policies_) policy->nominate(points);
  return points;
}

}  // namespace pyopso::search
