// What a built-in function needs on the device besides a swarm: its constants, a tape's cells, and
// other points.
#pragma once

#include <algorithm>

#include "kernels.hpp"
#include "rules/tape.hpp"

namespace pyopso::cuda {

// How many times fewer steps a point takes if a block shares it, with each loop counted once.
inline double gain_from_sharing(const Tape& tape) {
  constexpr double kDecoding = 8.0;
  double alone = 0.0, shared = 0.0;
  for (std::int32_t at = 0; at < tape.header->instructions; ++at) {
    const Instruction& it = tape.instructions[at];
    const bool totals = it.form == Form::kFold || it.form == Form::kDot || it.form == Form::kScan;
    const bool by_column = it.form == Form::kMap || it.form == Form::kLoad;
    const std::int32_t dealt = by_column ? it.columns : totals ? it.rows : 1;
    const double each = by_column || it.form == Form::kLoop ? 1.0 : it.columns;
    const std::size_t turns = (static_cast<std::size_t>(dealt) + kScorers - 1) / kScorers;
    alone += kDecoding + each * dealt;
    shared += kDecoding + each * static_cast<double>(turns);
  }
  return alone / shared;
}

// Keeps a function's constants on the device, and sends them again only if they change.
class FunctionCache {
 public:
  explicit FunctionCache(Queue& queue)
      : queue_(queue), offset_(queue), table_(queue), tape_(queue), work_(queue) {}

  // For launches over at most `slots` points. It is valid until the next call.
  ResidentFunction resident(Builtin function, std::size_t slots) {
    if (function.stamp != stamp_) send(function);
    std::size_t points = 0;
    bool shared = false;
    if (function.tape != nullptr) {
      const std::size_t each =
          static_cast<std::size_t>(tape_of(function).header->cells) + function.dim;
      const std::size_t whole =
          slots < kScorers ? slots : (slots + kScorers - 1) / kScorers * kScorers;
      const std::size_t most = std::max<std::size_t>(room_ / each, 1);
      const std::size_t alone = std::min({whole, queue_.max_blocks() * kScorers, most});
      const std::size_t together = std::min({slots, queue_.max_blocks(), most});
      // Since a barrier is not free, sharing must promise twice the speed.
      shared = static_cast<double>(together) * gain_ > 2.0 * static_cast<double>(alone);
      points = shared ? together : alone;
      work_.reserve(points * each);
      function.tape = tape_.data();
    }
    function.machine_code = nullptr;  // It is the host's.
    function.offset = offset_.data();
    function.table = table_.data();
    return {function, work_.data(), points, shared};
  }

 private:
  void send(const Builtin& function) {
    stamp_ = 0;
    offset_.assign(function.offset, function.dim);
    if (function.table_size > 0) table_.assign(function.table, function.table_size);
    if (function.tape != nullptr) {
      tape_.assign(function.tape, function.tape_size);
      gain_ = gain_from_sharing(tape_of(function));
      room_ = (queue_.free_bytes() / sizeof(double) + work_.size()) / 2;
    }
    stamp_ = function.stamp;
  }

  Queue& queue_;
  std::uint64_t stamp_ = 0;
  // The numbers that a tape's threads may hold: half of the free memory. A tape with many cells
  // gets fewer threads, which each take several points.
  std::size_t room_ = 0;
  double gain_ = 1.0;
  DeviceArray<double> offset_, table_;
  DeviceArray<std::int32_t> tape_;
  DeviceArray<double> work_;
};

// Points that belong to no swarm, laid out as one group so that the same kernel scores them.
class PointBuffer {
 public:
  explicit PointBuffer(Queue& queue)
      : queue_(queue), group_(queue), positions_(queue), values_(queue) {}

  // Makes room for `count` points and their outputs. The kernels do nothing while `*halted` is set.
  SwarmView shape(std::size_t count, std::size_t dim, std::size_t outputs, const bool* halted) {
    const Group group{0, count, 0, count, 0, 0, dim, 0};
    SwarmView view{};
    view.group_count = 1;
    view.slots = group.blocks() * kBlock;
    view.split = split_for(queue_, view.slots, dim);
    view.dim = dim;
    positions_.reserve(view.slots * dim);
    values_.reserve(view.slots * outputs);
    if (count != sent_.count || dim != sent_.width) group_.assign(&group, 1);
    sent_ = group;
    view.groups = group_.data();
    view.position = positions_.data();
    view.value = values_.data();
    view.halted = halted;
    return view;
  }

  void copy_values(double* out, std::size_t outputs) const {
    values_.copy_to(out, sent_.count * outputs);
  }

 private:
  Queue& queue_;
  Group sent_{};
  DeviceArray<Group> group_;
  DeviceArray<double> positions_, values_;
};

}  // namespace pyopso::cuda
