#include "core/driver/trial_window.hpp"

#include <algorithm>
#include <set>

namespace pyopso {

TrialWindow::TrialWindow(const RunContext& run, Batch& batch, const KnownIndex& known,
                         const std::vector<std::int64_t>& replay)
    : run_(run), batch_(batch), known_(known), replay_(replay) {
  const Settings& settings = run.settings;
  require_copies(8.0, settings.population, settings.dim(), run.memory);
  search_ = settings.method->make_concurrent(settings);
  slots_.resize(settings.problem.concurrency);
  for (std::size_t slot = slots_.size(); slot-- > 0;) free_.push_back(slot);
  std::sort(replayed_ids_.begin(), replayed_ids_.end());
}

bool TrialWindow::propose_more() {
  if (search_->exhausted()) return false;
  const Proposal proposal = search_->propose();
  if (proposal.rows == 0) {
    if (gatherings_.empty()) fail(Fault::kInternal, "the search proposed no points");
    return false;
  }
  assert(gatherings_.count(proposal.stream) == 0);
  gatherings_[proposal.stream] = {
      proposal.stream, proposal.rows, std::vector<Score>(proposal.rows),
      std::vector<std::vector<double>>(proposal.rows),
      std::vector<LocalData>(proposal.need == Need::kValue ? 0 : proposal.rows)};
  for (std::size_t row = 0; row < proposal.rows; ++row) {
    const std::uint64_t particle =
        proposal.first_particle == kNobody ? kNobody : proposal.first_particle + row;
    queue_.push_back({proposal.stream, row, particle, std::vector<double>(run_.settings.dim()),
                      kNobody, proposal.need});
    search_->point(proposal.stream, row, queue_.back().point.data());
    decode_all(run_.settings.problem.arrangements, queue_.back().point.data());
  }
  return true;
}

std::uint64_t TrialWindow::fill(std::uint64_t most_reused) {
  const KnownPoints& known = run_.settings.problem.known;
  std::uint64_t reused = 0;
  while (!free_.empty() && reused < most_reused && (!queue_.empty() || propose_more())) {
    const std::size_t slot = free_.back();
    batch_.clear(slot);
    const bool admitted = !screen || screen(queue_.front().point, slot);
    Trial trial = std::move(queue_.front());
    queue_.pop_front();
    if (!admitted) {
      deliver(trial, batch_.evaluations()[slot].score, batch_.evaluations()[slot].outputs);
      ++reused;
      continue;
    }
    const bool answerable = trial.stream != kNobody && trial.need == Need::kValue;
    const std::uint64_t k = !answerable ? kNobody : known_.find(trial.point.data());
    if (k != kNobody) {
      deliver(trial, {known.values[k], known.violations[k]},
              known.outputs.data() + k * run_.outputs());
      ++reused;
      continue;
    }
    free_.pop_back();
    trial.id = used_ + slot_of_.size();
    slot_of_[trial.id] = slot;
    slots_[slot] = std::move(trial);
    batch_.set_need(slot, slots_[slot].need);
  }
  return reused;
}

void TrialWindow::deliver(const Trial& trial, Score score, const double* outputs,
                          const LocalData& local) {
  if (trial.stream == kNobody) return;
  const std::size_t width = run_.outputs();
  Gathering& gathering = gatherings_.at(trial.stream);
  gathering.scores[trial.row] = score;
  gathering.outputs[trial.row].assign(outputs, outputs + width);
  if (!gathering.locals.empty()) gathering.locals[trial.row] = local;
  if (--gathering.missing > 0) return;
  std::vector<double> values, violations, all_outputs;
  for (std::size_t row = 0; row < gathering.scores.size(); ++row) {
    values.push_back(gathering.scores[row].value);
    violations.push_back(gathering.scores[row].violation);
    // One that failed before the outputs' sizes were learnt has too few.
    gathering.outputs[row].resize(width, kNaN);
    all_outputs.insert(all_outputs.end(), gathering.outputs[row].begin(),
                       gathering.outputs[row].end());
  }
  const std::vector<LocalData> locals = std::move(gathering.locals);
  gatherings_.erase(trial.stream);
  search_->accept(trial.stream, {0, width, values.data(), violations.data(), all_outputs.data(),
                                 locals.empty() ? nullptr : locals.data()});
}

bool TrialWindow::in_replay(std::uint64_t id) const {
  return replay_.empty() || std::binary_search(replayed_ids_.begin(), replayed_ids_.end(),
                                               static_cast<std::int64_t>(id));
}

void TrialWindow::arrive(std::size_t slot) {
  if (run_.settings.asynchronous && replay_.empty()) arrivals_.push_back(slots_[slot].id);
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
  } else if (run_.settings.asynchronous) {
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
  } else if (run_.settings.asynchronous) {
    for (const std::uint64_t id : arrivals_) add(id);
  } else {
    for (const auto& entry : slot_of_) add(entry.first);
  }
  return slots;
}

bool TrialWindow::use(std::size_t slot) {
  const Evaluation evaluation = batch_.evaluations()[slot];
  const Trial trial = std::exchange(slots_[slot], {});
  if (!arrivals_.empty() && arrivals_.front() == trial.id) arrivals_.pop_front();
  slot_of_.erase(trial.id);
  free_.push_back(slot);
  ++used_;
  deliver(trial, evaluation.score, evaluation.outputs, batch_.evaluations().local(slot));
  return used_ % run_.settings.population == 0;
}

void TrialWindow::points(std::size_t first, std::size_t count, double* out) const {
  for (std::size_t slot = first; slot < first + count; ++slot) {
    out = std::copy(slots_[slot].point.begin(), slots_[slot].point.end(), out);
  }
}

void TrialWindow::serialize(Serializer& serializer, Shards& /*shards*/) {
  std::vector<Trial> queue(queue_.begin(), queue_.end());
  std::vector<std::uint64_t> arrivals(arrivals_.begin(), arrivals_.end());
  std::vector<Gathering> gatherings;
  gatherings.reserve(gatherings_.size());
  for (const auto& entry : gatherings_) gatherings.push_back(entry.second);
  serializer.section("trials", [&] { serializer(used_, slots_, queue, gatherings, arrivals); });
  serializer.section("search", [&] { serializer(*search_); });
  if (!serializer.loading()) return;
  queue_.assign(queue.begin(), queue.end());
  if (replay_.empty()) arrivals_.assign(arrivals.begin(), arrivals.end());
  for (Gathering& gathering : gatherings) gatherings_[gathering.stream] = std::move(gathering);
  free_.clear();
  for (std::size_t slot = slots_.size(); slot-- > 0;) {
    if (occupied(slot)) {
      slot_of_[slots_[slot].id] = slot;
    } else {
      free_.push_back(slot);
    }
  }
  check_loaded();
}

bool TrialWindow::agrees_with(std::uint64_t nfev) const {
  if (used_ != nfev) return false;
  if (!run_.settings.asynchronous) return slot_of_.empty() || slot_of_.begin()->first == used_;
  if (!replay_.empty()) return true;
  const std::set<std::uint64_t> arrived(arrivals_.begin(), arrivals_.end());
  return std::all_of(slot_of_.begin(), slot_of_.end(), [&](const auto& entry) {
    return batch_.done(entry.second) == (arrived.count(entry.first) == 1);
  });
}

void TrialWindow::check_loaded() const {
  const SearchProblem& problem = run_.settings.problem;
  const auto require = [](bool holds) { Serializer::require(holds, "trials"); };
  require(slots_.size() == problem.concurrency && slot_of_.size() + free_.size() == slots_.size());
  require(used_ < kUnlimited / 2 &&
          (slot_of_.empty() || slot_of_.rbegin()->first < used_ + slot_of_.size()));
  std::map<std::uint64_t, std::set<std::uint64_t>> missing;
  const auto check = [&](const Trial& trial) {
    require(trial.point.size() == problem.axes.size());
    for (std::size_t j = 0; j < trial.point.size(); ++j) {
      require(trial.point[j] == admit(trial.point[j], problem.axes[j]));
    }
    require(trial.stream == kNobody || missing[trial.stream].insert(trial.row).second);
  };
  for (const Trial& trial : queue_) check(trial);
  for (const auto& entry : slot_of_) check(slots_[entry.second]);
  require(missing.size() == gatherings_.size());
  for (const auto& [stream, gathering] : gatherings_) {
    const std::set<std::uint64_t>& rows = missing[stream];
    const std::size_t size = gathering.scores.size();
    require(!rows.empty() && rows.size() == gathering.missing && *rows.rbegin() < size);
    require(gathering.outputs.size() == size && search_->awaits(stream, size));
    require(gathering.locals.empty() || gathering.locals.size() == size);
    for (const Score& score : gathering.scores) require(score.violation >= 0.0);
  }
  require(std::set(arrivals_.begin(), arrivals_.end()).size() == arrivals_.size());
  for (const std::uint64_t id : arrivals_) require(slot_of_.count(id) == 1);
}

}  // namespace pyopso
