#include "cpu/cpu_swarm.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <utility>

#include "cpu/block_scorer.hpp"
#include "cpu/buffer.hpp"
#include "cpu/nearest.hpp"

namespace pyopso {
namespace {

// The coordinates that one pass takes through its stages together, so that they stay in L1.
constexpr std::size_t kTile = 1280;

class CpuSwarm final : public Swarm {
 public:
  CpuSwarm(const Layout& layout, Isa isa, const SwarmKernels& kernels, Threads& threads);

  void launch(const Launch& launch) override {
    each_group(placing_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int) {
      kernels_.launch(view, launch, begin, end);
    });
  }

  void choose_guides(double tolerance) override;
  void follow_memories(Slot first, double tolerance) override;

  void move(const Motion& motion) override {
    each_group(moving_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int) {
      kernels_.move(view, motion, begin, end);
    });
  }

  void score(const Builtin& function) override;
  void take_scores(const double* values, const double* violations) override;

  void commit(double tolerance) override {
    each_group(committing_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int) {
      kernels_.commit(view, tolerance, begin, end);
    });
  }

  void fused_step(const Motion& motion, const Builtin& function, double tolerance) override;
  void find_best(bool bests, double tolerance, BestOf* out) override;
  void points(std::size_t first, std::size_t count, double* out) const override;

  void read(Field field, const Slot* slots, std::size_t count, double* out) const override {
    each_number(field, slots, count, [&](const double& number) { *out++ = number; });
  }

  void write(Field field, const Slot* slots, std::size_t count, const double* in) override {
    const bool violations = field == Field::kViolation || field == Field::kBestViolation;
    violated_ =
        violated_ || (violations && std::any_of(in, in + count, [](double v) { return v > 0; }));
    each_number(field, slots, count, [&](double& number) { number = *in++; });
  }

  void set_context(const double* context) override {
    context_.assign(context, context + layout_.dim);
    for (Scratch& scratch : scratch_) scratch.current = false;
  }

  void rebase(const double* shifts) override;
  void scatter(std::uint64_t key, double context_value) override;

 private:
  // A thread's block of whole points, all equal to the context except while a slice is scored.
  struct alignas(64) Scratch {
    Buffer block;
    bool current = false;
  };

  [[nodiscard]] double* array(Field field) const {
    return arrays_[static_cast<std::size_t>(field)];
  }
  [[nodiscard]] Score best_of(std::size_t slot) const {
    return {array(Field::kBestValue)[slot], array(Field::kBestViolation)[slot]};
  }

  [[nodiscard]] Score score_of(std::size_t slot) const {
    return {array(Field::kValue)[slot], array(Field::kViolation)[slot]};
  }

  // Calls `body(view, first block, end block, thread)` to cover every group.
  template <class Body>
  void each_group(Loop& loop, Body body) {
    threads_.run(loop, layout_.slots / kBlock, [&](std::size_t begin, std::size_t end, int thread) {
      for (std::size_t g = layout_.group_of_slot(begin * kBlock); begin < end; ++g) {
        const std::size_t first = layout_.groups[g].first_slot / kBlock;
        const std::size_t stop = std::min(end, first + layout_.groups[g].blocks());
        body(views_[g], begin - first, stop - first, thread);
        begin = stop;
      }
    });
  }

  template <class Visit>
  void each_number(Field field, const Slot* slots, std::size_t count, Visit visit) const {
    double* numbers = array(field);
    std::size_t g = 0;
    const auto holds = [&](std::size_t place, Slot slot) {
      return place < layout_.groups.size() &&
             slot - layout_.groups[place].first_slot < layout_.groups[place].count;
    };
    for (const Slot* slot = slots; slot != slots + count; ++slot) {
      if (field >= Field::kValue) {
        visit(numbers[*slot]);
        continue;
      }
      // Slots mostly come in order, which spares a search.
      if (!holds(g, *slot)) g = holds(g + 1, *slot) ? g + 1 : layout_.group_of_slot(*slot);
      const Group& group = layout_.groups[g];
      double* first = numbers + group.at(*slot);
      for (std::size_t j = 0; j < group.width; ++j) visit(first[j * kBlock]);
    }
  }

  BestOf best_of_group(const Group& group, bool bests, double tolerance) const;
  void follow_leader(std::size_t g, double tolerance);
  void follow_graph(double tolerance);
  void follow_nearest(std::size_t g, double tolerance, bool current = false);
  void score_slices(const Builtin& function, const SwarmView& view, std::size_t begin,
                    std::size_t end, int thread);
  void clear_violations();
  void whole_rows(const Group& group, std::size_t slot, std::size_t count, double* out) const;

  const Layout& layout_;
  Isa isa_;
  const SwarmKernels& kernels_;
  Threads& threads_;
  BlockScorer scorer_;
  Buffer storage_;
  std::array<double*, 7> arrays_{};  // By Field.
  std::vector<SwarmView> views_;
  std::vector<double> leaders_;
  std::vector<Slot> guides_;
  std::vector<std::size_t> integers_;
  bool violated_ = false;  // Until then, scores compare by value alone.

  std::map<std::size_t, NearestSearch> searches_;  // By the size of the group.
  std::vector<double> positions_by_id_;
  std::vector<Score> bests_by_id_;

  std::vector<double> context_;
  std::vector<Scratch> scratch_;
  Loop placing_, gathering_, guiding_, moving_, scoring_, committing_, stepping_;
};

CpuSwarm::CpuSwarm(const Layout& layout, Isa isa, const SwarmKernels& kernels, Threads& threads)
    : layout_(layout),
      isa_(isa),
      kernels_(kernels),
      threads_(threads),
      scorer_(kernels, threads.limit()) {
  const std::size_t slots = layout.slots + layout.ghost_slots();
  // The stagger keeps the three arrays from sharing cache sets when their size is a power of two.
  const std::size_t wide = layout.coordinates + layout.ghost_slots() * layout.dim + 21 * kBlock;
  storage_ = Buffer(3 * wide + 4 * slots);
  for (std::size_t f = 0; f < arrays_.size(); ++f) {
    arrays_[f] = storage_.data() + (f < 3 ? f * wide : 3 * wide + (f - 3) * slots);
  }
  for (const Field field : {Field::kValue, Field::kBestValue})
    std::fill_n(array(field), slots, kNaN);
  for (const Field field : {Field::kViolation, Field::kBestViolation}) {
    std::fill_n(array(field), slots, 0.0);
  }
  if (layout.guidance != Guidance::kLeader) guides_.resize(layout.slots);
  std::size_t widths = 0;
  for (const Group& group : layout.groups) widths += group.width;
  leaders_.resize(widths);

  const double* leader = leaders_.data();
  for (const Group& group : layout.groups) {
    const bool led = layout.guidance == Guidance::kLeader ||
                     (layout.guidance == Guidance::kNearest && group.size <= layout.neighbors);
    const auto wide_at = [&](Field field) { return array(field) + group.offset; };
    const auto slot_at = [&](Field field) { return array(field) + group.first_slot; };
    views_.push_back(
        {wide_at(Field::kPosition), wide_at(Field::kVelocity), wide_at(Field::kBestPosition),
         slot_at(Field::kValue), slot_at(Field::kViolation), slot_at(Field::kBestValue),
         slot_at(Field::kBestViolation), led ? leader : nullptr,
         led ? nullptr : guides_.data() + group.first_slot, &layout.axes[group.first_variable],
         group.width, group.first_slot, group.first_id, group.base_id, group.size});
    leader += group.width;
    for (std::size_t k = 0; !led && k < group.blocks() * kBlock; ++k) {
      guides_[group.first_slot + k] = static_cast<Slot>(group.first_slot + k);
    }
  }
  for (std::size_t j = 0; j < layout.dim; ++j) {
    if (layout.axes[j].integral) integers_.push_back(j);
  }
  if (layout.cooperative()) scratch_.resize(static_cast<std::size_t>(threads.limit()));

  const double block = static_cast<double>(layout.coordinates * kBlock) /
                       static_cast<double>(std::max<std::size_t>(layout.slots, 1));
  placing_.guess = 1.5 * block;
  gathering_.guess = 0.2 * static_cast<double>(layout.dim);
  moving_.guess = 0.4 * block;
  committing_.guess = 0.1 * block;
  scoring_.interruptible = true;
  guiding_.guess = 1.5 * static_cast<double>(layout.edges.size()) /
                   static_cast<double>(std::max<std::size_t>(layout.slots, 1));
  // A static split lets each thread keep the same particles in its cache from pass to pass.
  for (Loop* loop : {&placing_, &gathering_, &guiding_, &moving_, &committing_}) {
    loop->schedule = Schedule::kStatic;
  }
  // Every point of a built-in function costs the same, unless it is an uneven tape.
  const bool dynamic = threads.evaluations == Schedule::kDynamic;
  scoring_.schedule = stepping_.schedule = dynamic ? Schedule::kDynamic : Schedule::kStatic;
}

BestOf CpuSwarm::best_of_group(const Group& group, bool bests, double tolerance) const {
  BestOf found;
  if (group.count == 0) return found;
  const double* values = array(bests ? Field::kBestValue : Field::kValue) + group.first_slot;
  const double* violations =
      array(bests ? Field::kBestViolation : Field::kViolation) + group.first_slot;
  std::size_t best = kernels_.least_of(values, group.count, &found.failures);
  if (violated_) {
    best = 0;
    for (std::size_t k = 1; k < group.count; ++k) {
      if (better({values[k], violations[k]}, {values[best], violations[best]}, tolerance)) best = k;
    }
  }
  found.best = {{values[best], violations[best]}, group.first_id + best};
  return found;
}

void CpuSwarm::find_best(bool bests, double tolerance, BestOf* out) {
  for (const Group& group : layout_.groups) *out++ = best_of_group(group, bests, tolerance);
}

void CpuSwarm::choose_guides(double tolerance) {
  if (layout_.guidance == Guidance::kGraph) {
    follow_graph(tolerance);
    return;
  }
  for (std::size_t g = 0; g < views_.size(); ++g) {
    if (views_[g].leader != nullptr) {
      follow_leader(g, tolerance);
    } else {
      follow_nearest(g, tolerance);
    }
  }
}

// The leader is copied out, so that personal bests may change while others still follow it.
void CpuSwarm::follow_leader(std::size_t g, double tolerance) {
  const Group& group = layout_.groups[g];
  const std::size_t slot =
      layout_.spread
          ? layout_.slots
          : group.first_slot + best_of_group(group, true, tolerance).best.id - group.first_id;
  const double* from = array(Field::kBestPosition) + group.at(slot);
  double* to = leaders_.data() + (views_[g].leader - leaders_.data());
  for (std::size_t j = 0; j < group.width; ++j) to[j] = from[j * kBlock];
}

void CpuSwarm::follow_graph(double tolerance) {
  const double* values = array(Field::kBestValue);
  threads_.run(guiding_, layout_.slots, [&](std::size_t begin, std::size_t end, int /*thread*/) {
    for (std::size_t slot = begin; slot < end; ++slot) {
      const Slot* first = &layout_.edges[layout_.edge_starts[slot]];
      const Slot* last = layout_.edges.data() + layout_.edge_starts[slot + 1];
      // Plain values allow a loop without branches, which random winners would defeat.
      Slot guide = *first;
      double low = values[guide];
      for (const Slot* edge = first + 1; edge != last; ++edge) {
        const double value = values[*edge];
        guide ^= (guide ^ *edge) & (0U - static_cast<Slot>(value < low));
        low = least(value, low);
      }
      for (const Slot* edge = first; (violated_ || std::isnan(low)) && edge != last; ++edge) {
        if (edge == first || better(best_of(*edge), best_of(guide), tolerance)) guide = *edge;
      }
      guides_[slot] = guide;
    }
  });
}

void CpuSwarm::follow_nearest(std::size_t g, double tolerance, bool current) {
  const Group& group = layout_.groups[g];
  if (group.count == 0) return;
  const auto slot_of = [&](std::size_t member) {
    return layout_.spread ? layout_.slot_of_id(member)
                          : static_cast<Slot>(group.first_slot + member);
  };
  positions_by_id_.resize(group.size * layout_.dim);
  bests_by_id_.resize(group.size);
  const std::size_t first = group.first_id - group.base_id;
  // Ghosts with lower ids, own particles, and ghosts with higher ids each lie in a run of slots.
  const std::array<std::size_t, 4> cuts = {0, first, first + group.count, group.size};
  for (std::size_t k = 0; k < 3; ++k) {
    threads_.run(gathering_, cuts[k + 1] - cuts[k], [&](std::size_t begin, std::size_t end, int) {
      whole_rows(group, slot_of(cuts[k] + begin), end - begin,
                 &positions_by_id_[(cuts[k] + begin) * layout_.dim]);
    });
  }
  for (std::size_t k = 0; k < group.size; ++k) {
    bests_by_id_[k] = current ? score_of(slot_of(k)) : best_of(slot_of(k));
  }
  NearestSearch& search =
      searches_.try_emplace(group.size, group.size, layout_.dim, layout_.neighbors, isa_, threads_)
          .first->second;
  std::vector<Slot> members(group.count);
  search.guides(positions_by_id_.data(), bests_by_id_.data(), tolerance, first, group.count,
                members.data());
  std::transform(members.begin(), members.end(), &guides_[group.first_slot], slot_of);
}

void CpuSwarm::follow_memories(Slot first, double tolerance) {
  std::vector<double> point(layout_.dim);
  for (std::size_t g = 0; g < views_.size(); ++g) {
    const bool led = views_[g].leader != nullptr;
    led ? follow_leader(g, tolerance) : follow_nearest(g, tolerance, true);
    const Group& group = layout_.groups[g];
    for (Slot slot = group.first_slot; !led && slot < group.first_slot + group.count; ++slot) {
      const Slot memory = first + slot;
      const Slot shown = std::exchange(guides_[slot], memory);
      if (better(best_of(memory), score_of(shown), tolerance)) continue;
      read(Field::kPosition, &shown, 1, point.data());
      write(Field::kBestPosition, &memory, 1, point.data());
      array(Field::kBestValue)[memory] = score_of(shown).value;
      array(Field::kBestViolation)[memory] = score_of(shown).violation;
    }
  }
}

// Scores from a built-in function carry no violation, though earlier ones that were told may have.
void CpuSwarm::clear_violations() {
  if (violated_) std::fill_n(array(Field::kViolation), layout_.slots, 0.0);
}

void CpuSwarm::fused_step(const Motion& motion, const Builtin& function, double tolerance) {
  clear_violations();
  const bool led = layout_.guidance == Guidance::kLeader;
  const std::size_t tile = std::max<std::size_t>(kTile / kBlock / layout_.dim, 1);
  stepping_.guess = moving_.guess + function.cost * kBlock + 8.0;
  each_group(stepping_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int thread) {
    for (std::size_t block = begin; block < end; block += tile) {
      const std::size_t stop = std::min(end, block + tile);
      kernels_.move(view, motion, block, stop);
      scorer_(function, view.position + block * kBlock * view.width, stop - block,
              view.value + block * kBlock, thread);
      if (led) kernels_.commit(view, tolerance, block, stop);
    }
  });
  if (!led) commit(tolerance);  // Only now has everyone read their guide's old personal best.
}

void CpuSwarm::score(const Builtin& function) {
  clear_violations();
  scoring_.guess = function.uneven ? 0.0 : function.cost * kBlock;
  if (function.uneven) scoring_.schedule = Schedule::kDynamic;
  each_group(scoring_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int thread) {
    if (layout_.cooperative()) {
      score_slices(function, view, begin, end, thread);
    } else {
      scorer_(function, view.position + begin * kBlock * view.width, end - begin,
              view.value + begin * kBlock, thread);
    }
  });
}

void CpuSwarm::score_slices(const Builtin& function, const SwarmView& view, std::size_t begin,
                            std::size_t end, int thread) {
  Scratch& scratch = scratch_[static_cast<std::size_t>(thread)];
  if (scratch.block.size() == 0) scratch.block = Buffer(layout_.dim * kBlock);
  const auto lanes = [&](std::size_t j) { return scratch.block.data() + j * kBlock; };
  for (std::size_t j = 0; !scratch.current && j < layout_.dim; ++j) {
    std::fill_n(lanes(j), kBlock, context_[j]);
  }
  scratch.current = true;
  const std::size_t* variables = layout_.variables.data() + (view.axes - layout_.axes.data());
  for (std::size_t block = begin; block < end; ++block) {
    for (std::size_t j = 0; j < view.width; ++j) {
      std::copy_n(view.position + (block * view.width + j) * kBlock, kBlock, lanes(variables[j]));
    }
    scorer_(function, scratch.block.data(), 1, view.value + block * kBlock, thread);
  }
  for (std::size_t j = 0; j < view.width; ++j) {
    std::fill_n(lanes(variables[j]), kBlock, context_[variables[j]]);
  }
}

void CpuSwarm::take_scores(const double* values, const double* violations) {
  clear_violations();
  violated_ = violated_ || violations != nullptr;
  for (const Group& group : layout_.groups) {
    const std::size_t row = group.first_id - layout_.first_id;
    std::copy_n(values + row, group.count, array(Field::kValue) + group.first_slot);
    if (violations == nullptr) continue;
    std::copy_n(violations + row, group.count, array(Field::kViolation) + group.first_slot);
  }
}

// The positions of a run of slots in a group that has every variable.
void CpuSwarm::whole_rows(const Group& group, std::size_t slot, std::size_t count,
                          double* out) const {
  const std::size_t dim = layout_.dim;
  for (const std::size_t end = slot + count; slot < end;) {
    const double* from = array(Field::kPosition) + group.at(slot);
    const std::size_t rows = slot % kBlock == 0 && slot + kBlock <= end ? kBlock : 1;
    if (rows == kBlock) {
      kernels_.to_rows(from, dim, out);
    } else {
      for (std::size_t j = 0; j < dim; ++j) out[j] = from[j * kBlock];
    }
    slot += rows;
    out += rows * dim;
  }
}

void CpuSwarm::points(std::size_t first, std::size_t count, double* out) const {
  const std::size_t dim = layout_.dim;
  for (std::size_t g = layout_.group_of_row(first); count > 0; ++g) {
    const Group& group = layout_.groups[g];
    const std::size_t member = layout_.first_id + first - group.first_id;
    const std::size_t rows = std::min(count, group.count - member);
    if (!layout_.cooperative()) whole_rows(group, group.first_slot + member, rows, out);
    for (std::size_t k = 0; layout_.cooperative() && k < rows; ++k) {
      const double* slice = array(Field::kPosition) + group.at(group.first_slot + member + k);
      std::copy(context_.begin(), context_.end(), out + k * dim);
      for (std::size_t j = 0; j < group.width; ++j) {
        out[k * dim + layout_.variables[group.first_variable + j]] = slice[j * kBlock];
      }
    }
    for (std::size_t k = 0; !integers_.empty() && k < rows; ++k) {
      for (const std::size_t j : integers_)
        out[k * dim + j] = settle(out[k * dim + j], layout_.axes[j]);
    }
    first += rows;
    count -= rows;
    out += rows * dim;
  }
}

void CpuSwarm::rebase(const double* shifts) {
  for (std::size_t g = 0; g < views_.size(); ++g) {
    for (std::size_t k = 0; k < layout_.groups[g].count; ++k) views_[g].best_value[k] += shifts[g];
  }
}

void CpuSwarm::scatter(std::uint64_t key, double context_value) {
  std::vector<double> ordered(layout_.dim);
  for (std::size_t k = 0; k < layout_.dim; ++k) ordered[k] = context_[layout_.variables[k]];
  each_group(placing_, [&](const SwarmView& view, std::size_t begin, std::size_t end, int) {
    const double* context = ordered.data() + (view.axes - layout_.axes.data());
    kernels_.scatter(view, context, key, begin, end);
    std::fill(view.best_value + begin * kBlock, view.best_value + end * kBlock, kNaN);
    if (begin != 0) return;
    view.best_value[0] = context_value;
    for (std::size_t j = 0; j < view.width; ++j) view.best_position[j * kBlock] = context[j];
  });
}

}  // namespace

std::unique_ptr<Swarm> make_cpu_swarm(const Layout& layout, Isa isa, const SwarmKernels& kernels,
                                      Threads& threads) {
  return std::make_unique<CpuSwarm>(layout, isa, kernels, threads);
}

}  // namespace pyopso
