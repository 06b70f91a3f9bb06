// Lets a swarm on the device search permutations and subsets: the integers that it proposes are
// read as keys.
#include "core/methods/swarm/keys.hpp"

namespace pyopso {
namespace {

class KeyDecoder final : public Strategy, RankExchange {
 public:
  KeyDecoder(const SearchProblem& problem, std::unique_ptr<Strategy> keys)
      : problem_(problem), keys_(std::move(keys)), exchange_(keys_->across_ranks()) {}

  void points(std::size_t first, std::size_t count, double* out) const override {
    keys_->points(first, count, out);
    for (std::size_t row = 0; row < count; ++row)
      decode_all(problem_.arrangements, out + row * problem_.axes.size());
  }
  bool common_point(const ScoredId& best, double* out) const override {
    if (!exchange_.common_point(best, out)) return false;
    decode_all(problem_.arrangements, out);
    return true;
  }

  [[nodiscard]] std::uint64_t iteration() const override { return keys_->iteration(); }
  void propose() override { keys_->propose(); }
  [[nodiscard]] bool proposed() const override { return keys_->proposed(); }
  [[nodiscard]] Share share() const override { return keys_->share(); }
  [[nodiscard]] bool swarming() const override { return keys_->swarming(); }
  void absorb(const Batch& batch) override { keys_->absorb(batch); }
  bool advance(const Incumbent& incumbent) override { return keys_->advance(incumbent); }
  [[nodiscard]] bool converged() const override { return keys_->converged(); }
  [[nodiscard]] bool on_plateau() const override { return keys_->on_plateau(); }
  [[nodiscard]] std::vector<double> population(Field field) const override {
    return keys_->population(field);
  }
  [[nodiscard]] std::vector<double> found_groups() const override { return keys_->found_groups(); }
  void serialize(Serializer& serializer, Shards& shards) override {
    keys_->serialize(serializer, shards);
  }

  RankExchange& across_ranks() override { return *this; }
  [[nodiscard]] bool synchronizes() const override { return exchange_.synchronizes(); }
  [[nodiscard]] bool in_lockstep() const override { return exchange_.in_lockstep(); }
  ScoredId leader() override { return exchange_.leader(); }
  void exchange(const Batch* batch) override { exchange_.exchange(batch); }
  void rejoin() override { exchange_.rejoin(); }

 private:
  const SearchProblem& problem_;
  std::unique_ptr<Strategy> keys_;
  RankExchange& exchange_;
};

}  // namespace

std::unique_ptr<Strategy> decode_keys(const SearchProblem& problem,
                                      std::unique_ptr<Strategy> strategy) {
  if (problem.arrangements.empty()) return strategy;
  return std::make_unique<KeyDecoder>(problem, std::move(strategy));
}

}  // namespace pyopso
