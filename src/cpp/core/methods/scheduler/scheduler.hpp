// The one holder of a search's outstanding work. It asks the policy that is furthest behind its
// share for a job, hands out that job's rows, and takes the results back. All that it does follows
// from the order in which results are used.
#pragma once

#include <deque>
#include <functional>

#include "core/methods/scheduler/policy.hpp"

namespace pyopso::search {

class Scheduler final : public Search {
 public:
  // Adds the run's policies. The first must be the one for given points.
  using Staff = std::function<void(Scheduler&)>;

  // `remembers` is as in `Ledger`. Keeps a reference to `run`.
  Scheduler(const RunContext& run, bool remembers, Staff staff);

  // Adds the policy that `make` makes with those further arguments, if it `applies`.
  template <class Make, class... Arguments>
  void add(bool applies, Make make, const Arguments&... arguments) {
    if (!applies) return;
    Account& account = accounts_.emplace_back();
    account.number = policies_.size();
    policies_.push_back(make(ledger_, account, arguments...));
  }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }
  // What the policies think best under noise.
  [[nodiscard]] Candidates candidates() const;

  Proposal propose(std::size_t most) override;
  void point(std::uint64_t job, std::size_t row, double* out) const override {
    jobs_[job]->point(row, out);
  }
  void accept(const Proposal& proposal, const Evaluations& evaluations) override;
  [[nodiscard]] Ending ending() const override;
  void serialize(Serializer& serializer, const std::vector<Outstanding*>& outstanding) override;

  [[nodiscard]] std::size_t least_rows() const override;
  void expect(std::size_t slots) override { ledger_.slots = slots; }
  [[nodiscard]] bool wants_rounds() const override;
  [[nodiscard]] Population population() const override;
  [[nodiscard]] bool on_plateau() const override;
  [[nodiscard]] bool saw_noise() const override { return ledger_.saw_noise; }
  std::optional<Estimate> take_estimate() override { return std::exchange(ledger_.estimate, {}); }

 private:
  [[nodiscard]] Job* next_job();
  [[nodiscard]] Job* offer_of(std::size_t policy);
  Job& enlist(std::size_t policy, Plan plan);
  Job& begin(std::size_t policy, Plan plan);
  void open_batch(Job& job);
  void withdraw(Job& job);
  void follow(Job& job);
  void finish(Job& job);
  void recall_blocked();

  void serialize_jobs(Serializer& serializer);
  void check_awaited(const std::vector<Outstanding*>& outstanding);
  void inherit();
  Job& adopt(const Vector& points);

  const RunContext& run_;
  Ledger ledger_;
  Staff staff_;
  // Both by the policy's number.
  std::deque<Account> accounts_;
  std::vector<std::unique_ptr<Policy>> policies_;
  // By id. Those in `unused_` are null.
  std::vector<std::unique_ptr<Job>> jobs_;
  std::vector<std::size_t> unused_;
  // Jobs whose batch waits for points that other jobs have out.
  std::vector<Job*> blocked_;
  // The job whose rows are going out, until another has something new to offer.
  Job* current_ = nullptr;
  std::size_t outstanding_ = 0;
  // That of the last job which had one.
  Population last_population_;
  std::vector<std::pair<double, std::size_t>> turns_;
};

}  // namespace pyopso::search
