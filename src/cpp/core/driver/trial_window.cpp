#include "core/driver/trial_window.hpp"

#include <algorithm>
#include <set>

#include "core/methods/policies/policies.hpp"

namespace pyopso {

TrialWindow::TrialWindow(const RunContext& run, Batch& batch, const KnownIndex& known,
                         const std::vector<std::int64_t>& replay, std::unique_ptr<Search> search,
                         Start start)
    : run_(run),
      batch_(batch),
      known_(known),
      replay_(replay),
      search_(std::move(search)),
      slots_(run.settings.problem.concurrency),
      iterations_(start.iterations),
      used_(start.rows),
      skipped_(start.reused),
      elastic_(slots_.empty()) {
  require_copies(8.0, slots_.size(), run.settings.dim(), run.memory);
  for (std::size_t slot = slots_.size(); slot-- > 0;) free_.push_back(slot);
  std::sort(replayed_ids_.begin(), replayed_ids_.end());
}

void TrialWindow::stop_waiting() {
  if (by_arrival()) return;
  for (const std::size_t slot : unused()) arrivals_.push_back(slots_[slot].id);
  elastic_ = !arrivals_.empty() || keeps_slots();
}

void TrialWindow::want(std::size_t trials) {
  const Settings& settings = run_.settings;
  const std::size_t most = settings.elastic ? kMaxConcurrency : settings.problem.concurrency;
  elastic_ = true;
  wanted_ = std::min(trials, most - std::min(most, slot_of_.size()));
  if (wanted_ == 0) return;
  const std::size_t slots = slot_of_.size() + wanted_;
  search_->expect(slots);
  if (slots <= slots_.size()) return;
  require_copies(8.0, slots, run_.settings.dim(), run_.memory);
  batch_.grow(slots, run_.settings.problem.differentiable());
  for (std::size_t slot = slots; slot-- > slots_.size();) free_.push_back(slot);
  slots_.resize(slots);
}

bool TrialWindow::propose_more() {
  Search& source = polish ? *polish : *search_;
  const Proposal proposal = source.propose(1);
  if (proposal.rows == 0) {
    if (slot_of_.empty() && source.ending() < Ending::kFinished)
      fail(Fault::kInternal, "the search proposed no points");
    return false;
  }
  std::vector<double> point(run_.settings.dim());
  source.point(proposal.job, proposal.first, point.data());
  decode_all(run_.settings.problem.arrangements, point.data());
  queue_.push_back({polish ? Owner::kPolish : Owner::kSearch, {proposal, std::move(point)}});
  return true;
}

void TrialWindow::fill(std::uint64_t& reused, std::uint64_t most_reused) {
  const KnownPoints& known = run_.settings.problem.known;
  const std::size_t width = run_.outputs();
  const std::uint64_t end = reused + most_reused;
  while ((elastic_ ? wanted_ > 0 : !free_.empty() && !keeps_slots()) && reused < end &&
         (!queue_.empty() || propose_more())) {
    const std::size_t slot = free_.back();
    batch_.clear(slot);
    const bool admitted = !screen || screen(queue_.front().row.points, slot);
    Trial trial = std::move(queue_.front());
    queue_.pop_front();
    const bool answerable =
        trial.owner != Owner::kDriver && trial.row.proposal.need == Need::kValue;
    const std::uint64_t k = admitted && answerable ? known_.find(trial.row.points.data()) : kNobody;
    if (!admitted || k != kNobody) {
      ++reused;
      deliver(trial, admitted ? Evaluations{0, width, &known.values[k], &known.violations[k],
                                            known.outputs.data() + k * width}
                              : batch_.evaluations().from(slot, 0));
      continue;
    }
    free_.pop_back();
    wanted_ -= elastic_ ? 1 : 0;
    trial.id = next_id();
    slot_of_.emplace_hint(slot_of_.end(), trial.id, slot);
    slots_[slot] = std::move(trial);
    batch_.set_need(slot, need(slot));
  }
}

void TrialWindow::deliver(const Trial& trial, Evaluations result) {
  if (trial.owner == Owner::kDriver) return;
  if (run_.settings.problem.keeps_feasible) result.points = trial.row.points.data();
  (trial.owner == Owner::kPolish ? polish : search_)->accept(trial.row.proposal, result);
}

bool TrialWindow::in_replay(std::uint64_t id) const {
  return replay_.empty() || std::binary_search(replayed_ids_.begin(), replayed_ids_.end(),
                                               static_cast<std::int64_t>(id));
}

void TrialWindow::arrive(std::size_t slot) {
  if (by_arrival() && replay_.empty()) arrivals_.push_back(slots_[slot].id);
}

std::optional<std::size_t> TrialWindow::ready() const {
  if (slot_of_.empty() || replay_is_over()) return std::nullopt;
  auto next = slot_of_.begin();
  if (!replay_.empty()) {
    next = slot_of_.find(static_cast<std::uint64_t>(replay_[used_]));
    if (next == slot_of_.end()) {
      refuse(about(Option::kReplay), "replay belongs to another run: its result ", used_,
             " is of evaluation ", replay_[used_],
             ", which is not outstanding here. The problem, seed and concurrency must be the same");
    }
  } else if (by_arrival()) {
    if (arrivals_.empty()) return std::nullopt;
    next = slot_of_.find(arrivals_.front());
  }
  return batch_.done(next->second) ? std::optional(next->second) : std::nullopt;
}

std::vector<std::size_t> TrialWindow::unused() const {
  std::vector<std::size_t> slots;
  const auto add = [&](std::uint64_t id) {
    const auto found = slot_of_.find(id);
    if (found != slot_of_.end() && batch_.done(found->second)) slots.push_back(found->second);
  };
  if (!replay_.empty()) {
    for (std::size_t k = used_; k < std::min<std::uint64_t>(replay_.size(), used_ + slots_.size());
         ++k) {
      add(static_cast<std::uint64_t>(replay_[k]));
    }
  } else if (by_arrival()) {
    for (const std::uint64_t id : arrivals_) add(id);
  } else {
    for (const auto& entry : slot_of_) add(entry.first);
  }
  return slots;
}

bool TrialWindow::use(std::size_t slot) {
  if (round_left_ == 0) {
    round_left_ = slot_of_.size();
    gathers_ = (polish ? polish : search_)->wants_rounds();
  }
  --round_left_;
  const Trial trial = std::exchange(slots_[slot], {});
  if (!arrivals_.empty() && arrivals_.front() == trial.id) arrivals_.pop_front();
  slot_of_.erase(trial.id);
  free_.push_back(slot);
  ++used_;
  deliver(trial, batch_.evaluations().from(slot, 0));
  return trial.owner != Owner::kPolish && iterations_.add(1, run_.settings.population);
}

void TrialWindow::points(std::size_t first, std::size_t count, double* out) const {
  for (std::size_t slot = first; slot < first + count; ++slot) {
    out = std::copy(slots_[slot].row.points.begin(), slots_[slot].row.points.end(), out);
  }
}

// ---- Saving ----

void TrialWindow::Trial::serialize(Serializer& serializer) {
  if (serializer.format() >= 3) {
    serializer(owner, row, id);
    return;
  }
  Proposal& proposal = row.proposal;
  serializer(proposal.job, proposal.first, proposal.first_particle, row.points, id, proposal.need);
  proposal.rows = 1;
  owner = proposal.job == kNobody ? Owner::kDriver : Owner::kSearch;
}

// That format also has the results of each unfinished batch, which the run has counted already.
void TrialWindow::load_trials_of_format_2(Serializer& serializer, std::vector<Trial>& queue,
                                          std::vector<std::uint64_t>& arrivals) {
  std::size_t batches = 0;
  serializer(used_, slots_, queue, batches);
  for (; batches > 0; --batches) {
    std::uint64_t word = 0;
    std::vector<Score> scores;
    std::vector<std::vector<double>> outputs;
    std::vector<LocalData> locals;
    serializer(word, word, scores, outputs, locals);
  }
  serializer(arrivals);
  const Settings& settings = run_.settings;
  const std::size_t each =
      !settings.fixed_iterations
          ? settings.population
          : std::max<std::size_t>({slots_.size(), settings.problem.particles, 20});
  iterations_ = {used_ / each, used_ % each % settings.population};
}

std::vector<Outstanding*> TrialWindow::rows_of(Owner owner) {
  std::vector<Outstanding*> rows;
  for (const auto& entry : slot_of_) {
    if (slots_[entry.second].owner == owner) rows.push_back(&slots_[entry.second].row);
  }
  for (Trial& trial : queue_) {
    if (trial.owner == owner) rows.push_back(&trial.row);
  }
  return rows;
}

void TrialWindow::serialize(Serializer& serializer, Shards& /*shards*/) {
  std::vector<Trial> queue(queue_.begin(), queue_.end());
  std::vector<std::uint64_t> arrivals(arrivals_.begin(), arrivals_.end());
  serializer.section("trials", [&] {
    serializer.format() < 3
        ? load_trials_of_format_2(serializer, queue, arrivals)
        : serializer(used_, skipped_, iterations_, elastic_, slots_, queue, arrivals);
    serializer.optional_section("round", round_left_ != 0,
                                [&] { serializer(round_left_, gathers_); });
  });
  if (serializer.loading()) {
    queue_.assign(queue.begin(), queue.end());
    if (replay_.empty()) arrivals_.assign(arrivals.begin(), arrivals.end());
    free_.clear();
    for (std::size_t slot = slots_.size(); slot-- > 0;) {
      if (slots_[slot].id != kNobody) {
        slot_of_[slots_[slot].id] = slot;
      } else {
        free_.push_back(slot);
      }
    }
    check_loaded();
  }
  serializer.section("search", [&] { search_->serialize(serializer, rows_of(Owner::kSearch)); });
  serializer.optional_section("polish", polish != nullptr, [&] {
    if (serializer.loading()) polish = search::make_polish(run_);
    polish->serialize(serializer, rows_of(Owner::kPolish));
  });
  Serializer::require(polish || rows_of(Owner::kPolish).empty(), "trials");
}

bool TrialWindow::agrees_with(std::uint64_t nfev) const {
  if (used_ - skipped_ != nfev) return false;
  if (!by_arrival()) return slot_of_.empty() || slot_of_.begin()->first == used_;
  if (!replay_.empty()) return true;
  const std::set<std::uint64_t> arrived(arrivals_.begin(), arrivals_.end());
  return std::all_of(slot_of_.begin(), slot_of_.end(), [&](const auto& entry) {
    return batch_.done(entry.second) == (arrived.count(entry.first) == 1);
  });
}

void TrialWindow::check_loaded() const {
  const Settings& settings = run_.settings;
  const auto require = [](bool holds) { Serializer::require(holds, "trials"); };
  require(elastic_ ? slots_.size() <= kMaxConcurrency
                   : slots_.size() == settings.problem.concurrency && !slots_.empty());
  require(slot_of_.size() + free_.size() == slots_.size() && skipped_ <= used_);
  require(used_ < kUnlimited / 2 && (slot_of_.empty() || slot_of_.rbegin()->first < next_id()));
  require(iterations_.under_way < settings.population && round_left_ <= slot_of_.size());
  const auto check = [&](const Trial& trial) {
    require(trial.row.points.size() == settings.dim() &&
            settings.problem.admits_all(trial.row.points));
    require(trial.owner == Owner::kDriver ||
            (trial.owner < Owner::kDriver && trial.row.proposal.rows == 1));
  };
  for (const Trial& trial : queue_) check(trial);
  for (const auto& entry : slot_of_) check(slots_[entry.second]);
  const std::set<std::uint64_t> arrived(arrivals_.begin(), arrivals_.end());
  require(arrived.size() == arrivals_.size());
  for (const std::uint64_t id : arrivals_) require(slot_of_.count(id) == 1);
}

}  // namespace pyopso
