// Keeps the ghosts of a swarm that is spread over ranks up to date.
#pragma once

#include <vector>

#include "core/device.hpp"
#include "core/ranks.hpp"

namespace pyopso {

class Halo {
 public:
  Halo(const Layout& layout, Swarm& swarm, Ranks& ranks);

  // Collective. For kLeader, the last roll call must have carried each rank's leader.
  void refresh(double tolerance);
  // The whole swarm's leader and its position as of then, for kLeader.
  [[nodiscard]] const Contender& leader() const { return leader_; }
  [[nodiscard]] const double* leader_position() const { return buffer_.data(); }

 private:
  void share_leader(double tolerance);
  void share_neighbors();
  void share_all();
  // These move `fields_` of the given particles, one field after another.
  void pack(const std::vector<Slot>& slots, double* out) const;
  void unpack(const std::vector<Slot>& slots, const double* in);

  const Layout& layout_;
  Swarm& swarm_;
  Ranks& ranks_;
  std::vector<Field> fields_;
  std::size_t width_ = 0;  // Numbers for each particle.
  std::vector<double> buffer_;
  std::vector<Message> sends_, receives_;
  std::vector<std::vector<Slot>> rank_slots_;  // For kNearest.
  Contender leader_;
};

}  // namespace pyopso
