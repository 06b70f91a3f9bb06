// What a run keeps: its state in a checkpoint, and its evaluations with the recorder.
#include "core/optimizer.hpp"

namespace pyopso {

void Optimizer::archive(Archive& archive, Shards& shards) {
  bool polishing = polish_ != nullptr;
  // The points that were asked for are the same ones only on the same ranks.
  std::vector<double> asked_of = asked_ ? opening_.placement.rank_speeds : std::vector<double>{};
  archive(ledger_, completed_, open_, asked_of, between_iterations_, decided_, reserve_spent_,
          polished_id_, polishing);
  const Record& record = ledger_.record;
  for (std::size_t j = 0; (polishing || record.best.id != kNobody) && j < record.x.size(); ++j) {
    const Axis& axis = settings_.problem.axes[j];
    Archive::require(record.x[j] >= axis.low && record.x[j] <= axis.high, "best point");
  }
  Archive::require(ledger_.nfev >= completed_ && (completed_ > 0 || !polishing), "counts");
  main_->archive(archive, shards);
  if (polishing && archive.loading()) {
    polish_ = make_hosted(workplace(), make_polish(settings_.problem, record.x, record.best.score));
  }
  if (polishing) polish_->archive(archive, shards);
  if (!open_) return;
  Archive::require(active().proposed(), "batch");
  if (archive.loading()) batch_.open(active().share(), settings_.problem.constraints.size());
  batch_.archive(shards);
  if (archive.loading() && asked_of == opening_.placement.rank_speeds) {
    queue_asked();
    asked_ = true;
  }
}

Snapshot Optimizer::capture() {
  Snapshot state;
  Archive out(state.common);
  Shards shards(state.shards, false);
  archive(out, shards);
  return state;
}

void Optimizer::restore(Snapshot& state) {
  Archive in(state.common.data(), state.common.size());
  Shards shards(state.shards, true);
  archive(in, shards);
  Archive::require(in.left() == 0 && shards.exhausted(), "length");
  news_.iteration = ledger_.nit();
  if (decided_) status_ = decide(0, false);
}

Bytes Optimizer::assemble(Snapshot state) {
  for (std::vector<double>& shard : state.shards) ranks_.collect(shard);
  Bytes bytes;
  ranks_.together([&](Report&) {
    if (ranks_.rank() != 0) return;
    bytes = Checkpoint{opening_.identity, request_.options, std::move(state)}.bytes();
  });
  return bytes;
}

void Optimizer::write(const std::string& path, const Bytes& bytes) {
  ranks_.together([&](Report&) {
    if (ranks_.rank() != 0) return;
    if (path.empty()) refuse("path must be the name of a file");
    store_.write(path, bytes);
  });
}

// Rank 0 holds on to evaluations that the recorder did not take, and offers them again.
void Optimizer::deliver_trail(bool saving) {
  if (!opening_.recorded) return;
  ranks_.collect(trail_);
  ranks_.together([&](Report&) {
    const auto deliver = [&](std::size_t count) {
      const int outcome = request_.recorder ? request_.recorder(trail_.data(), count) : 0;
      if (outcome != 0) fail_callback("the recorder", outcome);
    };
    if (!trail_.empty()) deliver(trail_.size() / (kRecordHead + settings_.dim()));
    trail_.clear();
    if (saving) deliver(0);
  });
}

// For a run that has failed, and whose first failure is the one to report.
void Optimizer::deliver_remains() {
  try {
    ranks_.together([&](Report&) {
      if (open_) extend_trail();
    });
    deliver_trail(true);
  } catch (const Error&) {
    return;
  }
}

// A resumed run does not repeat what its checkpoint holds, so the recorder must have that first.
// The checkpoint matters more, and is saved even if the recorder fails.
template <class Save>
void Optimizer::after_delivery(Save save) {
  try {
    deliver_trail(true);
  } catch (const Error&) {
    if (!ranks_.broken()) save();
    throw;
  }
  save();
}

void Optimizer::keep_saved(std::uint32_t votes) {
  const std::string& path = opening_.placement.checkpoint;
  if (path.empty()) return;
  const bool saves = (votes & kSaveDue) != 0;
  const bool falls_back = (saves || (votes & kFallbackDue) != 0) && !ranks_.alone() &&
                          !settings_.flight.sync_every.empty();
  if (!saves && !falls_back) return;
  Snapshot state;
  ranks_.together([&](Report&) {
    state = capture();
    if (falls_back) fallback_ = state;
  });
  if (saves) after_delivery([&] { write(path, assemble(std::move(state))); });
  fallback_at_ = now_ = seconds_now();
  if (saves) saved_at_ = now_;
}

Bytes Optimizer::serialize() {
  if (scattered_) engage();
  synchronize();
  Snapshot state;
  ranks_.together([&](Report&) { state = capture(); });
  return assemble(std::move(state));
}

void Optimizer::save(const std::string& path) {
  const Bytes bytes = serialize();
  after_delivery([&] { write(path, bytes); });
}

}  // namespace pyopso
