#include "core/driver/checkpointer.hpp"

#include "core/base/long_loop.hpp"

namespace pyopso {

Snapshot Checkpointer::capture() {
  Snapshot snapshot;
  Serializer out(snapshot.common);
  Shards shards(snapshot.shards, false);
  state_.serialize(out, shards);
  return snapshot;
}

void Checkpointer::restore(Snapshot& snapshot) {
  Serializer in(snapshot.common.data(), snapshot.common.size(), snapshot.format);
  Shards shards(snapshot.shards, true);
  state_.serialize(in, shards);
  Serializer::require(in.left() == 0 && shards.exhausted(), "length");
}

Bytes Checkpointer::assemble(Snapshot snapshot) {
  for (Shard& shard : snapshot.shards) ranks_.collect(shard.numbers);
  Bytes bytes;
  ranks_.together([&](Report&) {
    if (ranks_.rank() != 0) return;
    bytes = Checkpoint{setup_.identity, options_, std::move(snapshot)}.bytes();
  });
  return bytes;
}

void Checkpointer::write(const std::string& path, const Bytes& bytes) {
  ranks_.together([&](Report&) {
    if (ranks_.rank() != 0) return;
    if (path.empty()) refuse("path must be the name of a file");
    if (path == setup_.placement.checkpoint) claim();
    store_.write(path, bytes);
  });
}

void Checkpointer::claim() {
  const std::string& path = setup_.placement.checkpoint;
  if (!path.empty() && !setup_.lock) setup_.lock = store_.lock(path);
}

void Checkpointer::discard() {
  const std::string& path = setup_.placement.checkpoint;
  if (!path.empty() && ranks_.rank() == 0) store_.remove(path);
}

// A resumed run does not repeat what its checkpoint holds, so the recorder must have that first.
// The checkpoint matters more, and is saved even if the recorder fails, unless that forbids it.
template <class Save>
void Checkpointer::after_delivery(Save save) {
  try {
    log_.deliver(true);
  } catch (const Error&) {
    if (!ranks_.broken() && !log_.holds_back_save()) save();
    throw;
  }
  save();
}

Bytes Checkpointer::serialize() {
  Snapshot snapshot;
  ranks_.together([&](Report&) { snapshot = capture(); });
  return assemble(std::move(snapshot));
}

void Checkpointer::save(const std::string& path) {
  const Bytes bytes = serialize();
  after_delivery([&] { write(path, bytes); });
}

std::uint32_t Checkpointer::votes() const {
  if (ranks_.rank() != 0) return 0;
  return (clock_.now() - saved_at_ >= setup_.placement.checkpoint_every ? kSaveDue : 0) |
         (clock_.now() - fallback_at_ >= 1.0 ? kFallbackDue : 0);
}

void Checkpointer::keep_saved(std::uint32_t votes) {
  const std::string& path = setup_.placement.checkpoint;
  if (path.empty()) return;
  const bool saves = (votes & kSaveDue) != 0;
  const bool falls_back = (saves || (votes & kFallbackDue) != 0) && !ranks_.alone() &&
                          !state_.main->across_ranks().in_lockstep();
  if (!saves && !falls_back) return;
  Snapshot snapshot;
  ranks_.together([&](Report&) {
    snapshot = capture();
    if (falls_back) fallback_ = snapshot;
  });
  if (saves) {
    after_delivery([&] { write(path, assemble(std::move(snapshot))); });
    journal_.clear();
  }
  fallback_at_ = clock_.read();
  if (saves) saved_at_ = fallback_at_;
}

std::string Checkpointer::save_after(const Error& failure, bool diverged) {
  const std::string& path = setup_.placement.checkpoint;
  if (path.empty() || ranks_.broken() || (diverged && !fallback_)) return {};
  if (log_.holds_back_save() || LongLoopWatch::tore_a_step()) return {};
  if (failure.fault() == Fault::kCheckpoint) return {};  // It is another problem's file.
  // A step that a failed allocation left half made must not replace a sound checkpoint.
  if (failure.fault() == Fault::kMemory && ranks_.alone()) return {};
  try {
    write(path, diverged && fallback_ ? assemble(*fallback_) : serialize());
    if (!diverged) journal_.clear();
  } catch (...) {
    return join("The checkpoint could not be saved: ", current_error().what());
  }
  return {};
}

}  // namespace pyopso
