// A policy chooses jobs: a solver, its start, its allowance and its view of the space. It holds no
// outstanding work. Several may serve one run, and the scheduler shares the budget among them.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/methods/scheduler/job.hpp"

namespace pyopso::search {

// What the scheduler keeps for each policy.
struct Account {
  // The policy's place among the run's.
  std::size_t number = 0;
  // Its jobs, and those of them that have rows to hand out.
  std::vector<Job*> open, waiting;
  // The rows of its jobs, repeats included.
  double spent = 0.0;
  // The share of the evaluations from now on that the weights give it.
  double share = 1.0;
};

// What came of a job.
struct Review {
  // Whether it clearly improved on all earlier jobs, and whether it ended at a new local minimum.
  bool improved = false, new_minimum = false;
};

// Whole points that may be the best under noise, in the order in which they are trusted.
struct Candidates {
  void trust(const Vector& x) { trusted.insert(trusted.end(), x.begin(), x.end()); }
  // For one that is known only by a lucky reading.
  void doubt(const Vector& x) { doubted.insert(doubted.end(), x.begin(), x.end()); }

  Vector trusted, doubted;
};

class Policy {
 public:
  // Keeps references to both.
  Policy(Ledger& ledger, const Account& account)
      : ledger_(ledger), problem_(ledger.problem), account_(account) {}
  virtual ~Policy() = default;

  // Its claim on the budget, beside 1 for the populations. With 0 it is asked last.
  [[nodiscard]] virtual double weight() const = 0;
  // Whether it goes before the others for now, whatever their shares.
  [[nodiscard]] virtual bool urgent() const { return false; }
  // Whether the others must then wait, even if it has nothing to hand out.
  [[nodiscard]] virtual bool holds_back() const { return false; }
  // A job to begin now. With none, the first of its waiting jobs goes on, or else another policy.
  virtual std::optional<Plan> plan() = 0;
  // The order of the waiting jobs. By default the best of the descents leads.
  [[nodiscard]] virtual bool goes_before(const Job& a, const Job& b) const;
  // The rows that it can fill a whole batch up to without waste.
  [[nodiscard]] virtual std::size_t least_rows() const { return 1; }
  // The job's first solver, or null if it only descends. It is also called before loading one.
  virtual std::unique_ptr<Solver> make(const Job& job) = 0;

  // Follows each batch of one of its jobs, which it may end.
  virtual void watch(Job& /*job*/) {}
  virtual void review(const Job& /*job*/, const Review& /*review*/) {}

  // The search ends as far as all of its policies do.
  [[nodiscard]] virtual Ending ending() const { return Ending::kFinished; }
  virtual void nominate(Candidates& /*candidates*/) const {}
  // Empty unless it has particles of its own, beside those of its jobs.
  [[nodiscard]] virtual Population population() const { return {}; }
  virtual void serialize(Serializer& /*serializer*/) {}

 protected:
  [[nodiscard]] static Ending agreed_if(bool agreed) {
    return agreed ? Ending::kAgreed : Ending::kNone;
  }
  // What a number that picks draws starts from, so that an inherited run repeats none.
  [[nodiscard]] std::uint64_t first_number() const { return ledger_.inherited ? 1ULL << 32 : 0; }

  Ledger& ledger_;
  const SearchProblem& problem_;
  const Account& account_;
};

}  // namespace pyopso::search
