// The two policies that only list points: given ones, and untried ones.
#include "core/methods/policies/policies.hpp"

namespace pyopso::search {
namespace {

// The rows of a batch of untried points.
constexpr std::size_t kUntriedRows = 16;
// A space that is this close to being used up is worth finishing.
constexpr double kFewPoints = 1000;

class ListedPoints : public Policy {
 public:
  using Policy::Policy;

  [[nodiscard]] double weight() const final { return 0.0; }
  std::unique_ptr<Solver> make(const Job& job) final {
    return std::make_unique<GivenPointsSolver>(job.plan().start, problem_.axes.size());
  }
};

class GivenPoints final : public ListedPoints {
 public:
  GivenPoints(Ledger& ledger, const Account& account, bool starts)
      : ListedPoints(ledger, account), starts_(starts && !problem_.x0.empty()) {}

  [[nodiscard]] bool urgent() const override { return due() || !account_.waiting.empty(); }
  std::optional<Plan> plan() override {
    if (!due()) return std::nullopt;
    ledger_.starts_taken = true;
    Plan plan;
    plan.start = problem_.x0;
    return plan;
  }

 private:
  [[nodiscard]] bool due() const {
    return starts_ && !ledger_.starts_taken && !models_open(ledger_);
  }

  bool starts_;
};

class UntriedPoints final : public ListedPoints {
 public:
  UntriedPoints(Ledger& ledger, const Account& account)
      : ListedPoints(ledger, account), cursor_(problem_.axes.size()), draws_(first_number()) {
    Draws draws = next_draws();
    ledger.domain.draw_point(draws, cursor_.data());
  }

  [[nodiscard]] bool urgent() const override {
    return ledger_.credit <= 0.0 || !account_.waiting.empty();
  }
  std::optional<Plan> plan() override {
    if (!account_.waiting.empty()) return std::nullopt;
    const std::size_t usual = problem_.particles != 0 ? problem_.particles : kUntriedRows;
    const std::size_t rows = ledger_.slots != 0 ? 1 : usual;
    Plan plan;
    discrete::Memory batch;
    while (batch.size() < rows && static_cast<double>(batch.size()) < untried()) {
      const Vector x = next_point(batch);
      plan.start.insert(plan.start.end(), x.begin(), x.end());
      ledger_.credit += kCreditOfOtherPoint;
    }
    // They are not repaired, since that may lead to a point that has been tried.
    plan.verbatim = true;
    return plan;
  }
  [[nodiscard]] Ending ending() const override {
    return agreed_if(untried() > std::max(ledger_.domain.size() - untried(), kFewPoints) ||
                     std::isinf(ledger_.domain.size()));
  }
  void serialize(Serializer& serializer) override {
    serializer(cursor_, draws_);
    Serializer::require(cursor_.size() == problem_.axes.size() && problem_.admits_all(cursor_),
                        "point");
  }

 private:
  [[nodiscard]] double untried() const {
    return ledger_.domain.size() - static_cast<double>(ledger_.memory ? ledger_.memory->size() : 0);
  }
  Draws next_draws() {
    return Draws(branch(step_key(problem_.seed, Purpose::kDiscrete, draws_++), kNobody));
  }

  // Near the best if one is soon found there, or else at random, or else the next in a cycle. The
  // cycle passes each point once, so all of that takes time in proportion to them.
  Vector next_point(discrete::Memory& batch) {
    const auto is_new = [&](const Vector& x) {
      const discrete::Digest digest = ledger_.memory->digest(x.data(), x.size());
      if (!ledger_.memory || ledger_.memory->find(digest) != kNobody ||
          batch.find(digest) != kNobody)
        return false;
      batch.add(digest);
      return true;
    };
    Draws draws = next_draws();
    Vector x(cursor_.size());
    for (std::size_t attempt = 0; attempt < 12; ++attempt) {
      if (attempt < 10 && !ledger_.best.x.empty()) {
        x = ledger_.best.x;
        ledger_.domain.wander(1 + attempt / 3, draws, x.data());
        ledger_.domain.snap(x.data());
      } else {
        ledger_.domain.draw_point(draws, x.data());
      }
      if (is_new(x)) return x;
    }
    const std::size_t tried = batch.size() + (ledger_.memory ? ledger_.memory->size() : 0);
    for (std::size_t steps = 0; steps <= tried; ++steps) {
      ledger_.domain.advance(cursor_.data());
      if (is_new(cursor_)) return cursor_;
    }
    fail(Fault::kInternal, "the search found no untried point");
  }

  Vector cursor_;
  std::uint64_t draws_;
};

}  // namespace

PolicyPointer given_points(Ledger& ledger, const Account& account, bool starts) {
  return std::make_unique<GivenPoints>(ledger, account, starts);
}

PolicyPointer untried_points(Ledger& ledger, const Account& account) {
  return std::make_unique<UntriedPoints>(ledger, account);
}

}  // namespace pyopso::search
