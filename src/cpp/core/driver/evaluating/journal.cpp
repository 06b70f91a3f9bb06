#include "core/driver/evaluating/journal.hpp"

#include <cerrno>

#include "core/base/checksum.hpp"
#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// A kill loses nothing that was written. A power cut loses at most this many seconds of it.
constexpr double kSyncSeconds = 10.0;

}  // namespace

void Journal::load() {
  if (!enabled()) return;
  std::vector<double> found;
  ranks_.together([&](Report&) {
    // Where the folder is not shared, each rank sees only its own file.
    loaded_paths_ = ranks_.rank() == 0 ? store_.numbered(stem()) : std::vector{own_path()};
    Bytes bytes;
    for (const std::string& path : loaded_paths_) {
      const Bytes more = store_.read_any(path);
      bytes.insert(bytes.end(), more.begin(), more.end());
    }
    Serializer(bytes).align();
    found = as_numbers(bytes);
  });
  ranks_.collect(found);
  Bytes bytes = as_bytes(found);
  ranks_.broadcast(bytes, 0);
  for (JournalRecord& record : parse_journal(bytes, setup_.identity.run_id)) {
    if (state_.holds(record.id)) continue;
    if (!witness_ && !record.point.empty()) witness_ = record;
    order_.push_back(record.id);
    answers_[record.id] = std::move(record);
  }
}

std::uint32_t Journal::point_checksum(std::size_t row) const {
  std::vector<double> point(state_.run.settings.dim());
  state_.active().points(row, 1, point.data());
  return crc32(reinterpret_cast<const unsigned char*>(point.data()), point.size() * sizeof(double));
}

bool Journal::answer(std::size_t row) {
  auto entry = answers_.extract(state_.id_of(row));
  Batch& batch = state_.batch;
  if (entry.empty() || batch.done(row)) return false;
  JournalRecord& record = entry.mapped();
  if (record.point_checksum != point_checksum(row)) {
    // Each rank compares only its own rows, and all must give one message.
    state_.progress.forfeited += ranks_.alone() ? 1 : 0;
    return false;
  }
  if (!record.output_sizes.empty())
    state_.learn_sizes(state_.components.as_told(record.output_sizes));
  record.outputs.resize(state_.run.outputs(), kNaN);
  for (std::size_t column = 0; column < record.outputs.size(); ++column) {
    batch.set_output(row, column, record.outputs[column], state_.components.limits()[column]);
  }
  batch.violate(row, record.score.violation);
  batch.annotate();
  batch.annotation(row) = std::move(record.annotation);
  if (state_.run.settings.problem.differentiable()) batch.local(row) = std::move(record.local);
  batch.finish(row, record.score.value);
  return true;
}

std::uint64_t Journal::oldest() {
  while (answers_.count(order_.front()) == 0) order_.pop_front();
  return order_.front();
}

void Journal::append(Rows rows) {
  if (!enabled() || rows.count == 0) return;
  const Batch& batch = state_.batch;
  Bytes bytes;
  for (const std::uint32_t* row = rows.at; row != rows.at + rows.count; ++row) {
    const Evaluation evaluation = batch.evaluations()[*row];
    const double violation =
        own_violation(state_.run.settings.problem, evaluation.score.violation, evaluation.outputs);
    // One point lets a resumed run test its objective, though its checkpoint holds none.
    std::vector<double> point;
    if (evaluation.status == EvaluationStatus::kSucceeded && !wrote_point_.exchange(true)) {
      point.resize(state_.run.settings.dim());
      state_.points(*row, 1, point.data());
    }
    JournalRecord{setup_.identity.run_id,
                  state_.id_of(*row),
                  point_checksum(*row),
                  {evaluation.score.value, violation},
                  {evaluation.outputs, evaluation.outputs + state_.run.outputs()},
                  state_.components.sizes(),
                  batch.annotation(*row),
                  batch.evaluations().local(*row),
                  std::move(point)}
        .append_to(bytes);
  }
  const std::lock_guard<std::mutex> turn(lock_);
  try {
    if (!file_) file_ = store_.open_to_append(own_path());
  } catch (const Error& error) {
    // Only rank 0 need have the checkpoint's folder.
    if (ranks_.rank() == 0 || error.system_code() != ENOENT) throw;
    return;
  }
  const bool sync = seconds_now() - synced_at_ >= kSyncSeconds;
  file_->append(bytes, sync);
  if (sync) synced_at_ = seconds_now();
}

void Journal::clear() {
  for (auto entry = answers_.begin(); entry != answers_.end();) {
    entry = state_.holds(entry->first) ? answers_.erase(entry) : std::next(entry);
  }
  if (has_answers()) return;  // The checkpoint does not hold those yet.
  if (file_) loaded_paths_.push_back(own_path());
  file_.reset();
  wrote_point_ = false;
  for (const std::string& path : std::exchange(loaded_paths_, {})) store_.remove(path);
}

}  // namespace pyopso
