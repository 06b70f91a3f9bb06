// The evaluations that are outstanding when a run goes by single trials.
//
// Each row of the run's one batch is a slot for a trial. Under option "concurrency" the slots are
// filled at once after every result that is used, whether or not anyone is waiting for a point. So
// the points depend only on the order in which results are used: by id, as they arrive, or as a
// replay says. A window that is elastic makes a trial only when one is wanted, and has as many
// slots as that takes.
//
// A round is the trials that are outstanding when the round before has been used. A search may want
// the slots kept free until then. Otherwise other work would take them while the results of its
// best job come in, and that job's next batch would have to wait for a further round.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>

#include "core/driver/evaluating/known.hpp"
#include "core/methods/strategy.hpp"

namespace pyopso {

class TrialWindow final : public Strategy, RankExchange {
 public:
  // Where the run stands when the window takes over: its iterations, its rows, and those of them
  // that were no evaluations.
  struct Start {
    Iterations iterations;
    std::uint64_t rows = 0, reused = 0;
  };

  // Keeps references to the first four.
  TrialWindow(const RunContext& run, Batch& batch, const KnownIndex& known,
              const std::vector<std::int64_t>& replay, std::unique_ptr<Search> search, Start start);

  // Fills the free slots, as far as the search allows. Points that are known or rejected are added
  // to `reused`, up to `most_reused` of them.
  void fill(std::uint64_t& reused, std::uint64_t most_reused);
  // Makes the window elastic, and has `fill` make so many more trials.
  void want(std::size_t trials);
  // Makes it elastic if results or slots are waiting their turn, which they then need not.
  void stop_waiting();
  [[nodiscard]] bool elastic() const { return elastic_; }
  // Whether results are used as they arrive.
  [[nodiscard]] bool by_arrival() const { return elastic_ || run_.settings.asynchronous; }
  // If set, may repair a point that is to have that slot, and says whether it may be evaluated. If
  // not, it has answered the slot, and the point counts as reused.
  std::function<bool(std::vector<double>& point, std::size_t slot)> screen;
  // Has this point evaluated next, unknown to the search.
  void insert(const std::vector<double>& point) {
    queue_.push_front({Owner::kDriver, {{}, point}});
  }
  // While this is set, it alone gives new trials, which belong to no iteration.
  std::unique_ptr<Search> polish;

  [[nodiscard]] std::uint64_t id_of(std::size_t slot) const { return slots_[slot].id; }
  [[nodiscard]] bool inserted(std::size_t slot) const {
    return slots_[slot].owner == Owner::kDriver;
  }
  [[nodiscard]] bool polishes(std::size_t slot) const {
    return slots_[slot].owner == Owner::kPolish;
  }
  [[nodiscard]] const Proposal& proposal(std::size_t slot) const {
    return slots_[slot].row.proposal;
  }
  // The slots, by id.
  [[nodiscard]] const std::map<std::uint64_t, std::size_t>& outstanding() const { return slot_of_; }
  [[nodiscard]] std::uint64_t next_id() const { return used_ + slot_of_.size(); }
  // How many evaluations come before the trial.
  [[nodiscard]] std::uint64_t evaluations_before(std::uint64_t id) const { return id - skipped_; }
  // Whether the trial is to be evaluated at all, which in a replay only those are that were.
  [[nodiscard]] bool in_replay(std::uint64_t id) const;
  [[nodiscard]] bool replay_is_over() const { return !replay_.empty() && used_ >= replay_.size(); }

  void arrive(std::size_t slot);
  // The slot whose result is to be used next, if that is in.
  [[nodiscard]] std::optional<std::size_t> ready() const;
  // The slots whose results are in but unused, in the order that they would be.
  [[nodiscard]] std::vector<std::size_t> unused() const;
  // Gives the result to the search and frees the slot. Returns whether that ends an iteration.
  bool use(std::size_t slot);
  [[nodiscard]] std::uint64_t used() const { return used_; }
  // Whether a loaded window fits the run's count and its batch. One that does not could wait for
  // a result that never comes.
  [[nodiscard]] bool agrees_with(std::uint64_t nfev) const;

  [[nodiscard]] std::uint64_t iteration() const override { return iterations_.ended; }
  [[nodiscard]] Share share() const override {
    return {slots_.size(), 0, slots_.size(), slots_.size()};
  }
  [[nodiscard]] Need need(std::size_t slot) const override { return proposal(slot).need; }
  [[nodiscard]] std::uint64_t particle(std::size_t slot) const override {
    return proposal(slot).first_particle;
  }
  void points(std::size_t first, std::size_t count, double* out) const override;
  [[nodiscard]] bool converged() const override { return search_->ending() != Ending::kNone; }
  [[nodiscard]] bool on_plateau() const override { return search_->on_plateau(); }
  [[nodiscard]] Search* search() const override { return search_.get(); }
  [[nodiscard]] std::vector<double> population(Field field) const override {
    return field_of(search_->population(), field);
  }
  void serialize(Serializer& serializer, Shards& shards) override;

  // Its batch is always open, and it runs on one rank.
  void propose() override {}
  [[nodiscard]] bool proposed() const override { return true; }
  bool advance(const Incumbent& /*incumbent*/) override { return false; }
  RankExchange& across_ranks() override { return *this; }

 private:
  enum class Owner : std::uint8_t { kSearch, kPolish, kDriver };

  struct Trial {
    Owner owner = Owner::kSearch;
    Outstanding row;
    std::uint64_t id = kNobody;

    void serialize(Serializer& serializer);
  };

  void exchange(const Batch* /*batch*/) override {}
  bool common_point(const ScoredId& /*best*/, double* /*out*/) const override { return false; }
  [[nodiscard]] bool keeps_slots() const { return gathers_ && round_left_ != 0 && !by_arrival(); }
  bool propose_more();
  void deliver(const Trial& trial, Evaluations result);
  void load_trials_of_format_2(Serializer& serializer, std::vector<Trial>& queue,
                               std::vector<std::uint64_t>& arrivals);
  [[nodiscard]] std::vector<Outstanding*> rows_of(Owner owner);
  void check_loaded() const;

  const RunContext& run_;
  Batch& batch_;
  const KnownIndex& known_;
  const std::vector<std::int64_t>& replay_;
  std::vector<std::int64_t> replayed_ids_ = replay_;  // Sorted.
  std::unique_ptr<Search> search_;
  std::deque<Trial> queue_;  // Proposed, and waiting for a slot.
  std::vector<Trial> slots_;
  std::vector<std::size_t> free_;
  std::map<std::uint64_t, std::size_t> slot_of_;
  std::deque<std::uint64_t> arrivals_;  // Ids, only if they are used so.
  Iterations iterations_;
  // Ids go on from the batches before the window, of which `skipped_` were no evaluations.
  std::uint64_t used_, skipped_;
  bool elastic_;
  std::size_t wanted_ = 0;
  // The results of this round that have yet to be used, and whether its slots wait for them all.
  std::size_t round_left_ = 0;
  bool gathers_ = false;
};

}  // namespace pyopso
