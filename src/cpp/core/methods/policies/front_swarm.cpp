// The swarm for several objectives. By whole batches all its particles move at once, and otherwise
// each does as soon as its result has been used and a slot is free.
#include <deque>
#include <numeric>

#include "core/methods/pareto/swarm.hpp"
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

// One move of some particles.
class Flight final : public Solver {
 public:
  Flight(pareto::ParetoSwarm& swarm, const std::vector<std::size_t>& particles)
      : swarm_(swarm), particles_(particles) {}

  std::size_t propose() override {
    if (!std::exchange(moved_, true)) {
      for (const std::size_t i : particles_) swarm_.move(i);
    }
    return particles_.size();
  }
  void point(std::size_t row, double* out) const override {
    const Vector& x = swarm_.position(particles_[row]);
    std::copy(x.begin(), x.end(), out);
  }
  void accept(const Evaluations& evaluations) override {
    for (std::size_t row = 0; row < particles_.size(); ++row)
      swarm_.accept(particles_[row], evaluations[row]);
    done_ = true;
  }
  [[nodiscard]] bool converged() const override { return done_; }
  [[nodiscard]] std::uint64_t first_particle() const override { return particles_.front(); }
  void serialize(Serializer& serializer) override { serializer(moved_); }

 private:
  pareto::ParetoSwarm& swarm_;
  const std::vector<std::size_t>& particles_;
  bool moved_ = false, done_ = false;
};

class FrontSwarm final : public Policy {
 public:
  FrontSwarm(Ledger& ledger, const Account& account)
      : Policy(ledger, account), swarm_(ledger, problem_.particles), idle_(swarm_.size()) {
    std::iota(idle_.begin(), idle_.end(), 0);
  }

  [[nodiscard]] double weight() const override { return 1.0; }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty()) return std::nullopt;
    if (idle_.empty() && swarm_.size() < ledger_.slots) {
      idle_.push_back(swarm_.size());
      swarm_.grow(1);
    }
    if (idle_.empty()) return std::nullopt;
    const auto end = ledger_.slots == 0 ? idle_.end() : idle_.begin() + 1;
    Plan plan;
    plan.members.assign(idle_.begin(), end);
    idle_.erase(idle_.begin(), end);
    return plan;
  }
  std::unique_ptr<Solver> make(const Job& job) override {
    const std::vector<std::size_t>& particles = job.plan().members;
    Serializer::require(
        !particles.empty() && *std::max_element(particles.begin(), particles.end()) < swarm_.size(),
        "swarm");
    return std::make_unique<Flight>(swarm_, particles);
  }
  void review(const Job& job, const Review& /*review*/) override {
    idle_.insert(idle_.end(), job.plan().members.begin(), job.plan().members.end());
  }
  [[nodiscard]] Ending ending() const override { return Ending::kNone; }
  [[nodiscard]] Population population() const override { return swarm_.population(); }
  void serialize(Serializer& serializer) override {
    std::vector<std::size_t> idle(idle_.begin(), idle_.end());
    serializer(swarm_, idle);
    if (serializer.loading()) idle_.assign(idle.begin(), idle.end());
    for (const std::size_t i : idle) Serializer::require(i < swarm_.size(), "swarm");
  }

 private:
  pareto::ParetoSwarm swarm_;
  std::deque<std::size_t> idle_;
};

}  // namespace

PolicyPointer front_swarm(Ledger& ledger, const Account& account) {
  return std::make_unique<FrontSwarm>(ledger, account);
}

}  // namespace pyopso::search
