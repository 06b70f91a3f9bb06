#include "core/driver/evaluating/evaluation_log.hpp"

#include <algorithm>

#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// The numbers of a recorder's row that come before its outputs.
constexpr std::size_t kLeading = 10;
// The seconds from which an evaluation is delivered without waiting for its iteration to end.
constexpr double kSlow = 0.01;

}  // namespace

bool EvaluationLog::large() const {
  return state_.open && state_.window == nullptr && state_.main->across_ranks().in_lockstep() &&
         state_.batch.share().largest > window_rows(state_.run.settings.dim());
}

void EvaluationLog::append(std::size_t row, std::uint64_t order, std::uint64_t iteration,
                           const double* point) {
  const Settings& settings = state_.run.settings;
  const Evaluation evaluation = state_.batch.evaluations()[row];
  const Annotation& annotation = state_.batch.annotation(row);
  const std::uint64_t particle = state_.particle_of(row);
  const auto real = [](auto number) { return static_cast<double>(number); };
  // A rank without workers is one itself.
  const bool own = annotation.worker < 0 && !ranks_.alone();
  const double worker = own ? real(ranks_.rank()) : real(annotation.worker);
  held_.insert(held_.end(),
               {real(state_.id_of(row)), real(iteration), settings.sign * evaluation.score.value,
                plain_violation(settings.problem, evaluation.score.violation, evaluation.outputs),
                particle == kNobody ? -1.0 : real(particle), real(order), real(annotation.raised),
                annotation.seconds, annotation.started, worker});
  held_.insert(held_.end(), point, point + settings.dim());
  const std::string& details = annotation.details;
  held_.insert(held_.end(), {real(state_.run.outputs()), real(details.size())});
  held_.insert(held_.end(), evaluation.outputs, evaluation.outputs + state_.run.outputs());
  const std::size_t at = held_.size();
  held_.resize(at + (details.size() + 7) / 8);
  std::copy(details.begin(), details.end(), reinterpret_cast<char*>(held_.data() + at));
}

void EvaluationLog::append_rows(std::size_t first, std::size_t end) {
  const Batch& batch = state_.batch;
  const std::size_t dim = state_.run.settings.dim();
  // A polish or a recheck belongs to the iteration before it, if one has ended.
  const std::uint64_t current = state_.main->iteration();
  const std::uint64_t iteration = current - (state_.aside && current > 0 ? 1 : 0);
  if (first >= end) return;
  std::vector<double> points((end - first) * dim);
  state_.points(first, end - first, points.data());
  for (std::size_t row = first; row < end; ++row) {
    if (!batch.done(row) || batch.reused(row)) continue;
    append(row, state_.id_of(row), iteration, &points[(row - first) * dim]);
  }
}

void EvaluationLog::append_batch() {
  if (enabled_ && state_.open && !large()) append_rows(0, state_.batch.share().count);
}

void EvaluationLog::append_trial(std::size_t slot, std::uint64_t order) {
  if (!enabled_) return;
  std::vector<double> point(state_.run.settings.dim());
  state_.window->points(slot, 1, point.data());
  const bool aside = state_.window->polishes(slot);
  append(slot, order, aside ? state_.progress.nit() : state_.window->iteration(), point.data());
}

void EvaluationLog::append_unused() {
  std::uint64_t order = state_.window->used();
  for (const std::size_t slot : state_.window->unused()) append_trial(slot, order++);
}

void EvaluationLog::append_slow(const std::uint32_t* rows, std::size_t count) {
  if (!enabled_ || !ranks_.alone()) return;
  const Batch& batch = state_.batch;
  const TrialWindow* window = state_.window;
  if (window != nullptr ? window->by_arrival() : !state_.open || large()) return;
  for (const std::uint32_t* row = rows; row != rows + count; ++row) {
    if (!batch.done(*row) || !(batch.annotation(*row).seconds >= kSlow)) continue;
    window != nullptr ? append_trial(*row, state_.id_of(*row)) : append_rows(*row, *row + 1);
  }
}

bool EvaluationLog::due_after(const double* seconds, std::size_t count) const {
  const auto quick = [](double one) { return one < kSlow; };
  return !held_.empty() && ranks_.alone() &&
         (seconds == nullptr || !std::all_of(seconds, seconds + count, quick));
}

// Rank 0 holds on to evaluations that the recorder did not take, and offers them again.
void EvaluationLog::offer(bool saving) {
  const std::size_t dim = state_.run.settings.dim();
  const std::size_t width = kLeading + state_.run.outputs() + dim;
  std::vector<double> rows;
  std::vector<std::string> details;
  rows.reserve(held_.size());
  details.reserve(held_.size() / width);
  for (const double* at = held_.data(); at != held_.data() + held_.size();) {
    const double* point = at + kLeading;
    const auto outputs = static_cast<std::size_t>(point[dim]);
    const auto length = static_cast<std::size_t>(point[dim + 1]);
    rows.insert(rows.end(), at, point);
    at = point + dim + 2;
    rows.insert(rows.end(), at, at + outputs);
    rows.resize((details.size() + 1) * width - dim, kNaN);  // The sizes may have been learnt since.
    rows.insert(rows.end(), point, point + dim);
    details.emplace_back(reinterpret_cast<const char*>(at + outputs), length);
    at += outputs + (length + 7) / 8;
  }
  const auto call = [&](std::size_t count) {
    const int outcome = recorder_ ? recorder_(rows.data(), count, width, details) : 0;
    if (count == 0) holds_back_save_ = outcome == static_cast<int>(Fault::kFile);
    if (outcome != 0) fail_callback("the recorder", outcome);
  };
  if (!rows.empty()) call(details.size());
  held_.clear();
  if (saving && enabled_) call(0);
}

void EvaluationLog::deliver(bool saving) {
  if (!enabled_) return;
  ranks_.collect(held_);
  if (ranks_.rank() != 0) held_.clear();
  try {
    ranks_.together([&](Report&) { offer(saving); });
  } catch (const Error&) {
    if (!ranks_.broken()) ranks_.share(0, holds_back_save_);
    throw;
  }
  if (saving) holds_back_save_ = false;
}

void EvaluationLog::deliver_large_batch() {
  if (!enabled_ || !large()) return;
  const Share& share = state_.batch.share();
  const std::size_t piece =
      std::max<std::size_t>(window_rows(state_.run.settings.dim()) / ranks_.size(), 1);
  // A recorder that has had enough may end the recording at any piece.
  for (std::size_t first = 0; enabled_ && first < share.largest; first += piece) {
    ranks_.together([&](Report&) { append_rows(first, std::min(first + piece, share.count)); });
    deliver(false);
  }
}

void EvaluationLog::deliver_unfinished() {
  if (!enabled_) return;
  ranks_.together([&](Report&) { state_.window != nullptr ? append_unused() : append_batch(); });
  deliver(false);
}

void EvaluationLog::deliver_after_failure(bool diverged) {
  if (!enabled_ || ranks_.broken()) return;
  try {
    deliver_unfinished();
    if (!diverged) deliver_large_batch();
    deliver(true);
  } catch (const Error&) {
    return;
  }
}

}  // namespace pyopso
