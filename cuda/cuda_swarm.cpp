// A swarm that lives in a GPU's memory. Steps are queued; only what the host reads makes it wait.
#include "cuda_swarm.hpp"

#include <algorithm>
#include <mutex>
#include <utility>

#include "rules/cooperation.hpp"

namespace pyopso::cuda {
namespace {

// The numbers that cross to or from the host at once, unless one row has more: 32 MB.
constexpr std::size_t kParcel = std::size_t{1} << 22;
// The most entries in the heaps of knn, unless one block needs more: 512 MB.
constexpr std::size_t kHeapEntries = std::size_t{1} << 25;

std::size_t largest_group(const Layout& layout) {
  std::size_t largest = 0;
  for (const Group& group : layout.groups) largest = std::max(largest, group.count);
  return largest;
}

class CudaSwarm final : public Swarm, Sprinter {
 public:
  CudaSwarm(const Layout& layout, Queue& queue, FunctionCache& functions);

  void launch(const Launch& launch) override {
    mirrored_ = false;
    launch_particles(queue_, flock_, launch);
  }

  void choose_guides(double tolerance) override;

  void move(const Motion& motion) override {
    mirrored_ = false;
    move_particles(queue_, flock_, motion, guides_.data(), leaders_.data());
  }

  void score(const Builtin& function) override {
    score_particles(queue_, flock_, functions_.resident(function));
  }

  void take_scores(const double* values, const double* violations) override {
    const std::size_t rows = layout_.rows;
    queue_.upload(parcel_.data(), values, rows * sizeof(double));
    if (violations != nullptr) {
      queue_.upload(parcel_.data() + rows, violations, rows * sizeof(double));
    }
    deal_scores(queue_, flock_, parcel_.data(),
                violations != nullptr ? parcel_.data() + rows : nullptr);
  }

  void commit(double tolerance) override { commit_particles(queue_, flock_, tolerance); }

  void fly(const Motion& motion, const Builtin& function, double tolerance) override {
    move(motion);
    score(function);
    commit(tolerance);
  }

  void tally(bool bests, double tolerance, Tally* out) override {
    tally_into(tallies_, bests, tolerance);
    tallies_.copy_to(out, layout_.groups.size());
  }

  void points(std::size_t first, std::size_t count, double* out) const override;

  void serve(std::size_t first, std::size_t count, double* out) const override {
    write_rows(queue_, flock_, layout_.first_id + first, count, out);
  }

  void read(Field field, const Slot* slots, std::size_t count, double* out) const override {
    each_parcel(field, slots, count, [&](std::size_t extents, std::size_t size) {
      repack(queue_, array(field), extents_.data(), extents, parcel_.data(), size, false);
      parcel_.copy_to(std::exchange(out, out + size), size);
    });
  }

  void write(Field field, const Slot* slots, std::size_t count, const double* in) override {
    mirrored_ = false;
    each_parcel(field, slots, count, [&](std::size_t extents, std::size_t size) {
      parcel_.assign(std::exchange(in, in + size), size);
      repack(queue_, array(field), extents_.data(), extents, parcel_.data(), size, true);
    });
  }

  void set_context(const double* context) override {
    mirrored_ = false;
    context_.assign(context, layout_.dim);
  }

  void rebase(const double* shifts) override {
    parcel_.assign(shifts, layout_.groups.size());
    rebase_particles(queue_, flock_, parcel_.data());
  }

  void scatter(std::uint64_t key, double context_value) override {
    mirrored_ = false;
    double* value = &board_.data()->context_value;
    // In a sprint the host's value is out of date.
    if (!sprinting_) queue_.upload(value, &context_value, sizeof context_value);
    scatter_particles(queue_, flock_, key, value);
  }

  Sprinter* sprinter() override { return this; }

 private:
  void start(const Sprint& sprint) override;
  void close_lap(const Sprint& sprint) override;
  void finish(Sprint& sprint) override;

  [[nodiscard]] double* array(Field field) const {
    const auto f = static_cast<std::size_t>(field);
    return storage_.data() + (f < 3 ? f * wide_ : 3 * wide_ + (f - 3) * narrow_);
  }

  void tally_into(DeviceArray<Tally>& out, bool bests, double tolerance) {
    tally_groups(queue_, flock_, bests, tolerance, largest_, partial_.data(), out.data());
  }

  void set_up_guides();
  void copy_points(std::size_t first, std::size_t count, double* out) const;
  template <class Transfer>
  void each_parcel(Field field, const Slot* slots, std::size_t count, Transfer transfer) const;

  const Layout& layout_;
  Queue& queue_;
  FunctionCache& functions_;
  std::size_t narrow_ = layout_.slots + layout_.ghost_slots();
  std::size_t wide_ = layout_.coordinates + layout_.ghost_slots() * layout_.dim;
  std::size_t largest_ = largest_group(layout_);
  Flock flock_{};

  DeviceArray<double> storage_{queue_, 3 * wide_ + 4 * narrow_};
  DeviceArray<Group> groups_{queue_};
  DeviceArray<Axis> axes_{queue_};
  DeviceArray<std::size_t> places_{queue_}, variables_{queue_};
  DeviceArray<double> context_{queue_};

  DeviceArray<Tally> tallies_{queue_, layout_.groups.size()};
  DeviceArray<Tally> leaders_{queue_, layout_.groups.size()};
  DeviceArray<Tally> partial_{queue_, layout_.groups.size() * tally_parts(largest_)};
  DeviceArray<Slot> guides_{queue_}, edges_{queue_}, runs_{queue_};
  DeviceArray<std::uint32_t> edge_starts_{queue_};
  DeviceArray<Neighbor> heaps_{queue_};
  NearestPlan nearest_{};

  // These two never grow, since ranks read and write at times when none of them may fail.
  mutable DeviceArray<double> parcel_{
      queue_, std::max({std::min(kParcel, narrow_* layout_.dim), layout_.dim, 2 * layout_.rows})};
  mutable DeviceArray<Extent> extents_{queue_, std::min(kParcel / 2, narrow_)};
  mutable std::vector<Extent> host_extents_;

  // The points on the host, so that callers who take a few at a time share one copy.
  mutable std::mutex mirror_lock_;
  mutable std::vector<double> mirror_;
  mutable bool mirrored_ = false;

  DeviceArray<Board> board_{queue_, 1};
  DeviceArray<Lap> laps_{queue_};
  DeviceArray<double> point_{queue_, layout_.dim};
  Cloud merge_points_{queue_};
  Flock merges_{};
  bool sprinting_ = false;
};

CudaSwarm::CudaSwarm(const Layout& layout, Queue& queue, FunctionCache& functions)
    : layout_(layout), queue_(queue), functions_(functions) {
  groups_.assign(layout.groups);
  axes_.assign(layout.axes);
  if (layout.cooperative()) {
    std::vector<std::size_t> places(layout.dim);
    for (std::size_t k = 0; k < layout.dim; ++k) places[layout.variables[k]] = k;
    places_.assign(places);
    variables_.assign(layout.variables);
    context_.reserve(layout.dim);
  }
  const auto integral = [](const Axis& axis) { return axis.integral; };
  flock_ = {groups_.data(),
            layout.groups.size(),
            layout.slots,
            layout.coordinates,
            layout.dim,
            axes_.data(),
            array(Field::kPosition),
            array(Field::kVelocity),
            array(Field::kBestPosition),
            array(Field::kValue),
            array(Field::kViolation),
            array(Field::kBestValue),
            array(Field::kBestViolation),
            std::any_of(layout.axes.begin(), layout.axes.end(), integral),
            places_.data(),
            variables_.data(),
            context_.data(),
            &board_.data()->halted};
  fill(queue, flock_.value, narrow_, kNaN);
  fill(queue, flock_.best_value, narrow_, kNaN);
  host_extents_.reserve(extents_.size());
  set_up_guides();
}

void CudaSwarm::set_up_guides() {
  if (layout_.guidance == Guidance::kLeader) {
    // A spread swarm's leader is always the ghost, which lies where a particle of this id would.
    const Tally ghost{{{}, layout_.first_id + layout_.slots}, 0};
    if (layout_.spread) leaders_.assign(&ghost, 1);
    return;
  }
  guides_.reserve(layout_.slots);
  if (layout_.guidance == Guidance::kGraph) {
    edge_starts_.assign(layout_.edge_starts);
    edges_.assign(layout_.edges);
    return;
  }
  std::vector<Slot> runs;
  for (const Group& group : layout_.groups) {
    for (std::size_t member = 0; member < group.count; member += kSeekers) {
      runs.push_back(static_cast<Slot>(group.first_slot + member));
    }
  }
  runs_.assign(runs);
  const std::size_t others = layout_.neighbors - 1;
  const std::size_t blocks =
      std::min(runs.size(), std::max<std::size_t>(kHeapEntries / (others * kSeekers), 1));
  heaps_.reserve(blocks * others * kSeekers);
  nearest_ = {runs_.data(), runs.size(), blocks, others, heaps_.data()};
}

void CudaSwarm::choose_guides(double tolerance) {
  switch (layout_.guidance) {
    case Guidance::kLeader:
      if (!layout_.spread) tally_into(leaders_, true, tolerance);
      break;
    case Guidance::kGraph:
      follow_graph(queue_, flock_, edge_starts_.data(), edges_.data(), tolerance, guides_.data());
      break;
    case Guidance::kNearest:
      follow_nearest(queue_, flock_, nearest_, tolerance, guides_.data());
      break;
  }
}

// Sends the extents of as many slots as fit a parcel, and calls `transfer(extents, numbers)`.
template <class Transfer>
void CudaSwarm::each_parcel(Field field, const Slot* slots, std::size_t count,
                            Transfer transfer) const {
  for (const Slot* const end = slots + count; slots != end;) {
    host_extents_.clear();
    std::size_t size = 0;
    for (; slots != end && host_extents_.size() < extents_.size(); ++slots) {
      const Group& group = layout_.groups[layout_.group_of_slot(*slots)];
      const std::size_t width = field < Field::kValue ? group.width : 1;
      if (size + width > parcel_.size()) break;
      host_extents_.push_back({field < Field::kValue ? group.at(*slots) : *slots, size});
      size += width;
    }
    extents_.assign(host_extents_);
    transfer(host_extents_.size(), size);
  }
}

void CudaSwarm::copy_points(std::size_t first, std::size_t count, double* out) const {
  const std::size_t most = parcel_.size() / layout_.dim;
  for (std::size_t row = 0; row < count; row += most) {
    const std::size_t rows = std::min(most, count - row);
    serve(first + row, rows, parcel_.data());
    parcel_.copy_to(out + row * layout_.dim, rows * layout_.dim);
  }
}

void CudaSwarm::points(std::size_t first, std::size_t count, double* out) const {
  const std::size_t numbers = layout_.rows * layout_.dim;
  // The points of a large cooperative swarm take far more memory than the swarm itself.
  const bool fits = numbers <= std::max(kParcel, layout_.coordinates);
  {
    const std::lock_guard<std::mutex> lock(mirror_lock_);
    if (!mirrored_) {
      if (count == 1 || count == layout_.rows || !fits) return copy_points(first, count, out);
      mirror_.resize(numbers);
      copy_points(0, layout_.rows, mirror_.data());
      mirrored_ = true;
    }
  }
  std::copy_n(mirror_.data() + first * layout_.dim, count * layout_.dim, out);
}

void CudaSwarm::start(const Sprint& sprint) {
  laps_.reserve(sprint.iterations);
  functions_.resident(sprint.function);
  Board board;
  board.record = sprint.record;
  board.completed = sprint.completed;
  board.rows = sprint.rows;
  board.target = sprint.target;
  board.tolerance = sprint.tolerance;
  if (layout_.cooperative()) {
    merges_ = merge_points_.shape(kMerges, layout_.dim, &board_.data()->skips_merges);
    board.context_value = *sprint.context.value;
    point_.assign(sprint.context.drift, layout_.dim);
  }
  board_.assign(&board, 1);
  sprinting_ = true;
}

void CudaSwarm::close_lap(const Sprint& sprint) {
  tally_into(tallies_, false, 0.0);
  const Track track{board_.data(), tallies_.data(), laps_.data(), point_.data()};
  if (!layout_.cooperative()) return close_swarm_lap(queue_, flock_, track);
  propose_merges(queue_, flock_, track, merges_);
  score_particles(queue_, merges_, functions_.resident(sprint.function));
  adopt_merge(queue_, flock_, track, merges_);
}

void CudaSwarm::finish(Sprint& sprint) {
  sprinting_ = false;
  Board board;
  board_.copy_to(&board, 1);
  if (board.halted) queue_.zero(board_.data(), sizeof board);
  sprint.laps.resize(board.laps);
  laps_.copy_to(sprint.laps.data(), board.laps);
  if (layout_.cooperative()) {
    *sprint.context.value = board.context_value;
    context_.copy_to(sprint.context.point, layout_.dim);
    point_.copy_to(sprint.context.drift, layout_.dim);
  } else if (board.record.id != sprint.record.id) {
    point_.copy_to(sprint.point, layout_.dim);
  }
}

}  // namespace

std::unique_ptr<Swarm> make_cuda_swarm(const Layout& layout, Queue& queue,
                                       FunctionCache& functions) {
  return std::make_unique<CudaSwarm>(layout, queue, functions);
}

}  // namespace pyopso::cuda
