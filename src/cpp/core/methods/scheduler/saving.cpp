// How the scheduler is saved. The stored points and the memory have a fixed form. The rest is its
// own, and carries a revision: a release with another one passes over it, and begins new jobs from
// what the run has found.
#include <set>

#include "core/methods/legacy/format_2.hpp"
#include "core/methods/scheduler/scheduler.hpp"

namespace pyopso::search {
namespace {

// Raise this in a release that changes what any policy, job or solver saves.
constexpr std::uint64_t kRevision = 2;

}  // namespace

void Scheduler::serialize(Serializer& serializer, const std::vector<Outstanding*>& outstanding) {
  bool understood = false;
  Vector next;
  if (serializer.format() < 3) {
    next = read_format_2(serializer, run_.settings, ledger_);
    if (run_.settings.problem.concurrency == 0 && !outstanding.empty())
      outstanding[0]->points = std::exchange(next, {});
  } else {
    ledger_.serialize_points(serializer);
    serializer.section("scheduler", [&] {
      std::uint64_t revision = kRevision;
      serializer(revision);
      understood = revision == kRevision;
      understood ? serialize_jobs(serializer) : serializer.skip();
    });
  }
  if (!serializer.loading()) return;
  if (understood) {
    check_awaited(outstanding);
    return;
  }
  ledger_.inherited = ledger_.starts_taken = run_.tally->nfev != 0 || !outstanding.empty();
  inherit();
  // The journal may have results for the batch that would have come next.
  if (ledger_.inherited && !next.empty()) adopt(next);
  for (Outstanding* one : outstanding) {
    current_ = &adopt(one->points);
    one->proposal = propose(kUnlimited);
  }
}

void Scheduler::inherit() {
  const Tally& tally = *run_.tally;
  const SearchProblem& problem = ledger_.problem;
  if (ledger_.memory) ledger_.memory->keep_finished();
  ledger_.budget.charge(static_cast<double>(tally.nfev + tally.reused));
  if (tally.nfev != 0 && problem.admits(tally.incumbent.x.data())) {
    ledger_.improve({tally.incumbent.best.score, tally.incumbent.x}, 0, false);
    // Nothing says that the earlier scores were alike.
    ledger_.seen = {{0.0, 0.0}, {1.0, 0.0}};
  }
  if (tally.front) {
    for (const pareto::Solution& one : tally.front->select())
      ledger_.stored.add(one.x, {one.objectives[0], one.violation}, one.outputs.data(),
                         one.outputs.size());
  }
  policies_.clear();
  accounts_.clear();
  staff_(*this);
}

Job& Scheduler::adopt(const Vector& points) {
  Serializer::require(!points.empty() && ledger_.problem.admits_all(points), "trials");
  Plan plan;
  plan.start = points;
  plan.verbatim = true;
  Job& job = begin(0, std::move(plan));
  open_batch(job);
  return job;
}

void Scheduler::serialize_jobs(Serializer& serializer) {
  const auto require = [](bool holds) { Serializer::require(holds, "scheduler"); };
  // Lists of jobs are saved as their ids.
  const auto ids_of = [&](const std::vector<Job*>& list) {
    std::vector<std::size_t> ids;
    ids.reserve(list.size());
    for (const Job* job : list) ids.push_back(job->id);
    serializer(ids);
    return ids;
  };
  std::set<std::size_t> listed;
  const auto serialize_list = [&](std::vector<Job*>& list) {
    for (const std::size_t id : ids_of(list)) {
      require(id < jobs_.size() && jobs_[id] && listed.insert(id).second);
      if (serializer.loading()) list.push_back(jobs_[id].get());
    }
  };

  std::size_t slots = jobs_.size(), current = current_ != nullptr ? current_->id : kNobody;
  serializer(ledger_, slots, unused_, current, last_population_);
  require(slots <= unused_.size() + serializer.left() || !serializer.loading());
  require(last_population_.fits(ledger_.problem.axes.size()));
  jobs_.resize(slots);
  if (serializer.loading()) {
    policies_.clear();
    accounts_.clear();
    staff_(*this);
  }
  for (Account& account : accounts_) {
    Policy& policy = *policies_[account.number];
    serializer.section("policy", [&] { policy.serialize(serializer); });
    serializer(account.spent);
    require(account.spent >= 0.0);
    for (const std::size_t id : ids_of(account.open)) {
      if (serializer.loading()) {
        require(id < slots && !jobs_[id]);
        jobs_[id] = std::make_unique<Job>(ledger_, policy, account.number, Plan{});
        jobs_[id]->id = id;
        jobs_[id]->place = account.open.size();
        account.open.push_back(jobs_[id].get());
      }
      serializer.section("job", [&] { serializer(*jobs_[id]); });
    }
    serialize_list(account.waiting);
    for (const Job* job : account.waiting) require(job->owner == account.number);
    for (const Job* job : account.open)
      require((!job->has_batch() || job->waiting() != 0) == (listed.count(job->id) == 1));
  }
  if (current != kNobody) require(listed.count(current) == 1);
  current_ = current != kNobody ? jobs_[current].get() : nullptr;
  serialize_list(blocked_);
  for (const Job* job : blocked_) require(ledger_.memory && job->outstanding() == 0);
  for (const std::size_t id : unused_)
    require(id < slots && !jobs_[id] && listed.insert(id).second);
}

void Scheduler::check_awaited(const std::vector<Outstanding*>& outstanding) {
  const auto require = [](bool holds) { Serializer::require(holds, "trials"); };
  std::set<std::pair<std::uint64_t, std::size_t>> rows;
  std::vector<std::size_t> counts(jobs_.size());
  for (const Outstanding* one : outstanding) {
    const Proposal& part = one->proposal;
    require(part.job < jobs_.size() && jobs_[part.job]);
    const std::size_t handed_out = jobs_[part.job]->handed_out();
    require(part.rows <= handed_out && part.first <= handed_out - part.rows);
    for (std::size_t row = 0; row < part.rows; ++row)
      require(rows.emplace(part.job, part.first + row).second);
    counts[part.job] += part.rows;
  }
  for (const std::unique_ptr<Job>& job : jobs_)
    require(!job || counts[job->id] == job->outstanding());
  outstanding_ = rows.size();
}

}  // namespace pyopso::search
