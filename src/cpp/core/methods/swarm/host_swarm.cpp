#include "core/methods/swarm/host_swarm.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

namespace pyopso {
namespace {

constexpr std::size_t kMostLinksKept = 1'000'000;

template <bool kNormal>
void fill_one_by_one(std::uint64_t key, std::size_t count, double* first, double* second) {
  fill_rows<kNormal, double>(0, key, count, first, second);
}

// By whole batches all particles move at once, as job 0. Otherwise each is a job of its own.
class SwarmSearch final : public Search {
 public:
  SwarmSearch(std::unique_ptr<HostSwarm> swarm, bool in_step)
      : swarm_(std::move(swarm)), in_step_(in_step), idle_(swarm_->size()) {
    std::iota(idle_.begin(), idle_.end(), 0);
  }

  Proposal propose(std::size_t /*most*/) override {
    if (idle_.empty()) return {};
    const Proposal proposal{idle_.front(), 0, in_step_ ? idle_.size() : 1, idle_.front()};
    for (std::size_t row = 0; row < proposal.rows; ++row, idle_.pop_front())
      swarm_->move(idle_.front());
    return proposal;
  }
  void point(std::uint64_t job, std::size_t row, double* out) const override {
    swarm_->point(job + row, out);
  }
  void accept(const Proposal& proposal, const Evaluations& evaluations) override {
    for (std::size_t row = 0; row < proposal.rows; ++row) {
      swarm_->accept(proposal.job + row, {evaluations.values[row], evaluations.violations[row]});
      idle_.push_back(proposal.job + row);
    }
  }
  [[nodiscard]] Ending ending() const override {
    return swarm_->converged() ? Ending::kAgreed : Ending::kNone;
  }
  [[nodiscard]] bool on_plateau() const override { return swarm_->on_plateau(); }
  [[nodiscard]] Population population() const override { return swarm_->population(); }

  void serialize(Serializer& serializer, const std::vector<Outstanding*>& outstanding) override {
    std::vector<std::size_t> all(idle_.begin(), idle_.end());
    bool moved = idle_.empty();
    in_step_ ? serializer(moved, *swarm_) : serializer(all, *swarm_);
    if (!serializer.loading()) return;
    if (in_step_) {
      Serializer::require(outstanding.size() == (moved ? 1 : 0), "swarm");
      if (moved) idle_.clear();
      if (moved) outstanding[0]->proposal = {0, 0, swarm_->size(), 0};
      return;
    }
    idle_.assign(all.begin(), all.end());
    for (const Outstanding* one : outstanding) {
      Serializer::require(one->proposal.first == 0 && one->proposal.rows == 1, "swarm");
      all.push_back(one->proposal.job);
    }
    std::sort(all.begin(), all.end());
    Serializer::require(all.size() == swarm_->size() && all.back() + 1 == all.size() &&
                            std::adjacent_find(all.begin(), all.end()) == all.end(),
                        "swarm");
  }

 private:
  std::unique_ptr<HostSwarm> swarm_;
  bool in_step_;
  std::deque<std::size_t> idle_;
};

}  // namespace

HostSwarm::HostSwarm(const Settings& settings)
    : settings_(settings),
      axes_(settings.problem.axes),
      dim_(settings.dim()),
      size_(settings.swarm.particles),
      positions_(size_ * dim_),
      velocities_(size_ * dim_),
      scores_(size_),
      graph_(settings, 0, size_),
      schedules_(settings),
      stagnation_(axes_, pso_stagnation_window(dim_)),
      steps_(size_, 0),
      rounds_(std::any_of(axes_.begin(), axes_.end(), [](auto& axis) { return axis.integral; })),
      tolerance_(settings.problem.constraint_tol),
      kernels_{fill_one_by_one<false>, fill_one_by_one<true>},
      drawn_(2 * (dim_ + kBlock)) {
  for (const Axis& axis : axes_) {
    lows_.push_back(axis.low);
    highs_.push_back(axis.high);
    speeds_.push_back(axis.max_speed);
  }
  const std::vector<double>& x0 = settings.problem.x0;
  const Launch how = schedules_.launch();
  for (std::size_t at = 0; at < positions_.size(); ++at) {
    launch(positions_[at], velocities_[at], axes_[at % dim_], how, at / dim_, 0, size_, at % dim_);
    if (at < x0.size()) positions_[at] = x0[at];
  }
  bests_ = positions_;
  // The user's lists are all read now, so that a bad one is refused before any evaluation.
  const bool listed = settings.swarm.topology == Topology::kLists;
  for (std::size_t i = 0, links = 0; i < size_ && (listed || links < kMostLinksKept); ++i) {
    graph_.neighbors(i, scratch_);
    if (graph_.complete() && !listed) break;
    lists_.push_back(scratch_);
    links += scratch_.size();
  }
}

void HostSwarm::move(std::size_t i) {
  if (steps_[i] == 0) return;
  if (steps_[i] != motion_step_) motion_ = schedules_.motion(motion_step_ = steps_[i]);
  update(i, motion_);
}

void HostSwarm::point(std::size_t i, double* out) const {
  std::copy_n(&positions_[i * dim_], dim_, out);
  for (std::size_t j = 0; rounds_ && j < dim_; ++j) out[j] = settle(out[j], axes_[j]);
}

void HostSwarm::accept(std::size_t i, Score score) {
  stagnation_.note({score, score});
  const bool improved = better(score, scores_[i], tolerance_);
  if (steps_[i] == 0 || !better(scores_[i], score, tolerance_)) {
    scores_[i] = score;
    std::copy_n(&positions_[i * dim_], dim_, &bests_[i * dim_]);
    leader_ = kNobody;
  }
  review(i, improved);
  ++steps_[i];
  if (++results_ % size_ == 0) close_iteration();
}

void HostSwarm::close_iteration() {
  const double final_tolerance = settings_.problem.constraint_tol;
  tolerance_ = final_tolerance;
  leader_ = kNobody;
  const std::size_t first = leader();
  if (results_ == size_ && scores_[first].violation < kInfinity) {
    first_tolerance_ = scores_[first].violation;
  }
  tolerance_ = schedules_.tolerance(iteration(), first_tolerance_);
  if (tolerance_ != final_tolerance) {
    leader_ = kNobody;
  } else if (iteration() >= stagnation_.next_check()) {
    std::vector<double> x(dim_);
    for (std::size_t j = 0; j < dim_; ++j) x[j] = settle(best(first)[j], axes_[j]);
    stagnation_.observe(iteration(), x);
  }
  end_iteration();
}

HostSwarm::Rows HostSwarm::draw(DrawKernels::Fill fill, std::uint64_t key, std::size_t count) {
  double* second = &drawn_[dim_ + kBlock];
  fill(key, count, drawn_.data(), second);
  return {drawn_.data(), second};
}

std::size_t HostSwarm::best_among(const Members& members) const {
  return *std::min_element(members.begin(), members.end(),
                           [&](std::size_t a, std::size_t b) { return has_better_best(a, b); });
}

// A complete graph has one list for all, which the constructor leaves in `scratch_`.
const HostSwarm::Members& HostSwarm::neighbors(std::size_t i) {
  if (i < lists_.size()) return lists_[i];
  if (!graph_.complete()) graph_.neighbors(i, scratch_);
  return scratch_;
}

std::size_t HostSwarm::guide(std::size_t i) {
  return graph_.complete() ? leader() : best_among(neighbors(i));
}

std::size_t HostSwarm::leader() {
  if (leader_ != kNobody) return leader_;
  leader_ = 0;
  for (std::size_t i = 1; i < size_; ++i) {
    if (has_better_best(i, leader_)) leader_ = i;
  }
  return leader_;
}

// This is the classic move with an inertia of 1 and no pulls. Its plain case is written out, in a
// form that compilers vectorise.
void HostSwarm::take_step(std::size_t i, const Motion& motion, const double* guide) {
  double* __restrict x = &positions_[i * dim_];
  double* __restrict v = &velocities_[i * dim_];
  if (is_plain(motion)) {
    for (std::size_t j = 0; j < dim_; ++j) {
      const double step = clamp(v[j], -speeds_[j], speeds_[j]);
      const double reached = x[j] + step;
      x[j] = clamp(reached, lows_[j], highs_[j]);
      v[j] = step * (x[j] != reached ? -0.5 : 1.0);
    }
    return;
  }
  Motion coasting = motion;
  coasting.inertia = 1.0;
  for (std::size_t j = 0; j < dim_; ++j) {
    move_coordinate<false>(x[j], v[j], best(i)[j], guide[j], {0.0, 0.0}, axes_[j], coasting,
                           std::uint64_t{i}, j);
  }
}

Population HostSwarm::population() const {
  Population all{positions_, velocities_, bests_, {}};
  for (std::size_t at = 0; rounds_ && at < positions_.size(); ++at) {
    all.positions[at] = settle(positions_[at], axes_[at % dim_]);
    all.best_positions[at] = settle(bests_[at], axes_[at % dim_]);
  }
  for (const Score& score : scores_) all.best_values.push_back(score.value);
  return all;
}

bool HostSwarm::inside(const std::vector<double>& points) const {
  for (std::size_t at = 0; at < points.size(); ++at) {
    const Axis& axis = axes_[at % dim_];
    if (!(points[at] >= axis.low && points[at] <= axis.high)) return false;
  }
  return points.size() == size_ * dim_;
}

void HostSwarm::serialize(Serializer& serializer) {
  serializer(positions_, velocities_, bests_, scores_, steps_, results_, first_tolerance_,
             stagnation_);
  stagnation_.serialize_plateau(serializer);
  serializer.section("rule", [&] { serialize_rule(serializer); });
  if (!serializer.loading()) return;
  const auto require = [](bool holds) { Serializer::require(holds, "swarm"); };
  require(inside(positions_) && inside(bests_) && velocities_.size() == size_ * dim_);
  require(scores_.size() == size_ && steps_.size() == size_ && first_tolerance_ >= 0.0 &&
          first_tolerance_ < kInfinity);
  for (std::size_t at = 0; at < velocities_.size(); ++at) {
    require(std::fabs(velocities_[at]) <= axes_[at % dim_].max_speed);
  }
  tolerance_ = schedules_.tolerance(iteration(), first_tolerance_);
}

std::unique_ptr<Search> search_by(std::unique_ptr<HostSwarm> swarm, const Settings& settings) {
  return std::make_unique<SwarmSearch>(std::move(swarm), settings.problem.concurrency == 0);
}

}  // namespace pyopso
