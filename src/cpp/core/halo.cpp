#include "core/halo.hpp"

namespace pyopso {

// All buffers are made here, since running out of memory between two exchanges would hang the rest.
Halo::Halo(const Layout& layout, Swarm& swarm, Ranks& ranks)
    : layout_(layout), swarm_(swarm), ranks_(ranks) {
  if (layout.guidance == Guidance::kLeader) {
    buffer_.resize(layout.dim);
    return;
  }
  fields_ = {Field::kBestPosition, Field::kBestValue, Field::kBestViolation};
  if (layout.guidance == Guidance::kNearest) fields_.push_back(Field::kPosition);
  for (const Field field : fields_) width_ += field < Field::kValue ? layout.dim : 1;

  if (layout.guidance == Guidance::kNearest) {
    buffer_.resize(layout.rank_starts.back() * width_);
    rank_slots_.resize(ranks.size());
    for (std::size_t id = 0; id < layout.rank_starts.back(); ++id) {
      rank_slots_[part_holding(layout.rank_starts, id)].push_back(layout.slot_of_id(id));
    }
    return;
  }
  std::size_t rows = 0;
  for (const Link& link : layout.links) rows += link.send.size() + link.receive.size();
  buffer_.resize(rows * width_);
  double* next = buffer_.data();
  const auto add = [&](std::vector<Message>& messages, int rank, std::size_t count) {
    if (count != 0) messages.push_back({rank, next, count * width_ * sizeof(double)});
    next += count * width_;
  };
  for (const Link& link : layout.links) add(sends_, link.rank, link.send.size());
  for (const Link& link : layout.links) add(receives_, link.rank, link.receive.size());
}

void Halo::refresh(double tolerance) {
  switch (layout_.guidance) {
    case Guidance::kLeader:
      share_leader(tolerance);
      break;
    case Guidance::kGraph:
      share_neighbors();
      break;
    case Guidance::kNearest:
      share_all();
      break;
  }
}

void Halo::share_leader(double tolerance) {
  leader_ = {};
  for (const Report& report : ranks_.reports()) {
    if (precedes(report.leader, leader_, tolerance)) leader_ = report.leader;
  }
  const auto owner = static_cast<int>(part_holding(layout_.rank_starts, leader_.id));
  if (owner == ranks_.rank()) {
    const Slot slot = layout_.slot_of_row(leader_.id - layout_.first_id);
    swarm_.read(Field::kBestPosition, &slot, 1, buffer_.data());
  }
  ranks_.broadcast(buffer_.data(), layout_.dim * sizeof(double), owner);
  const auto ghost = static_cast<Slot>(layout_.slots);
  swarm_.write(Field::kBestPosition, &ghost, 1, buffer_.data());
}

void Halo::share_neighbors() {
  double* next = buffer_.data();
  for (const Link& link : layout_.links) {
    pack(link.send, next);
    next += link.send.size() * width_;
  }
  ranks_.exchange(sends_, receives_);
  for (const Link& link : layout_.links) {
    unpack(link.receive, next);
    next += link.receive.size() * width_;
  }
}

void Halo::share_all() {
  const auto own = static_cast<std::size_t>(ranks_.rank());
  const auto stretch = [&](std::size_t r) {
    return buffer_.data() + layout_.rank_starts[r] * width_;
  };
  pack(rank_slots_[own], stretch(own));
  ranks_.allgather(buffer_.data(), layout_.rank_starts, width_);
  for (std::size_t r = 0; r < ranks_.size(); ++r) {
    if (r != own) unpack(rank_slots_[r], stretch(r));
  }
}

void Halo::pack(const std::vector<Slot>& slots, double* out) const {
  for (const Field field : fields_) {
    swarm_.read(field, slots.data(), slots.size(), out);
    out += slots.size() * (field < Field::kValue ? layout_.dim : 1);
  }
}

void Halo::unpack(const std::vector<Slot>& slots, const double* in) {
  for (const Field field : fields_) {
    swarm_.write(field, slots.data(), slots.size(), in);
    in += slots.size() * (field < Field::kValue ? layout_.dim : 1);
  }
}

}  // namespace pyopso
