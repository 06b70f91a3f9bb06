// A swarm that lies on the host, whole on every rank, and moves one particle at a time. A subclass
// gives the rule of that move. The same swarm can then run in step or under option "concurrency".
#pragma once

#include <memory>
#include <vector>

#include "core/hardware/topology.hpp"
#include "core/methods/search.hpp"
#include "core/methods/swarm/schedules.hpp"
#include "core/methods/swarm/swarm_method.hpp"

namespace pyopso {

class HostSwarm {
 public:
  virtual ~HostSwarm() = default;

  [[nodiscard]] std::size_t size() const { return size_; }
  // They give the same numbers as those that it starts with, sooner.
  void use(const DrawKernels& kernels) { kernels_ = kernels; }
  // Does nothing to a particle that has not been evaluated yet.
  void move(std::size_t i);
  void point(std::size_t i, double* out) const;
  // As many results as there are particles make an iteration.
  void accept(std::size_t i, Score score);
  [[nodiscard]] bool converged() const { return stagnation_.stagnant(); }
  [[nodiscard]] bool on_plateau() const { return stagnation_.on_plateau(); }
  [[nodiscard]] Population population() const;
  void serialize(Serializer& serializer);

 protected:
  using Members = std::vector<std::size_t>;

  explicit HostSwarm(const Settings& settings);

  // Sets the particle's velocity and position. It may read any personal best.
  virtual void update(std::size_t i, const Motion& motion) = 0;
  // Follows each result, and says whether it was strictly better than the personal best.
  virtual void review(std::size_t /*i*/, bool /*improved*/) {}
  virtual void end_iteration() {}
  virtual void serialize_rule(Serializer& /*serializer*/) {}

  [[nodiscard]] std::uint64_t iteration() const { return results_ / size_; }
  [[nodiscard]] double tolerance() const { return tolerance_; }
  // The particle's key for one purpose in its present move.
  [[nodiscard]] std::uint64_t key_of(std::size_t i, Purpose purpose) const {
    return branch(step_key(settings_.problem.seed, purpose, steps_[i]), std::uint64_t{i});
  }
  // Two rows of numbers from the first draws of a key. They are valid until the next call.
  struct Rows {
    const double *first, *second;
  };
  Rows uniforms(std::uint64_t key) { return draw(kernels_.uniforms, key, dim_); }
  Rows normals(std::uint64_t key, std::size_t count) { return draw(kernels_.normals, key, count); }

  [[nodiscard]] const double* best(std::size_t i) const { return &bests_[i * dim_]; }
  [[nodiscard]] bool has_better_best(std::size_t a, std::size_t b) const {
    return precedes({scores_[a], a}, {scores_[b], b}, tolerance_);
  }
  [[nodiscard]] std::size_t best_among(const Members& members) const;
  // The particle's neighbours in the fixed graph, itself included, and the best of them.
  const Members& neighbors(std::size_t i);
  std::size_t guide(std::size_t i);
  std::size_t leader();
  // Limits the velocity that `update` has set, takes the step and applies the boundary rule. An
  // integer variable rests at, and jumps from, the point `guide`.
  void take_step(std::size_t i, const Motion& motion, const double* guide);
  // Redraws first velocities as `velocity(x, unit, axis)`, unless init_velocity has set them.
  template <class Velocity>
  void launch_with(Velocity velocity) {
    for (std::size_t at = 0; at < velocities_.size(); ++at) {
      const Axis& axis = axes_[at % dim_];
      if (axis.velocity_low <= axis.velocity_high) continue;
      const double unit = low_unit<double>(branch(key_of(at / dim_, Purpose::kStart), at % dim_));
      velocities_[at] =
          clamp(velocity(positions_[at], unit, axis), -axis.max_speed, axis.max_speed);
    }
  }
  [[nodiscard]] bool inside(const std::vector<double>& points) const;

  const Settings& settings_;
  const std::vector<Axis>& axes_;
  const std::size_t dim_, size_;
  std::vector<double> positions_, velocities_, bests_;  // Row by row.
  std::vector<Score> scores_;                           // Of the personal bests.

 private:
  void close_iteration();
  Rows draw(DrawKernels::Fill fill, std::uint64_t key, std::size_t count);

  Graph graph_;
  SwarmSchedules schedules_;
  StagnationTest stagnation_;
  std::vector<std::uint64_t> steps_;  // How often each particle has been evaluated.
  std::uint64_t results_ = 0;
  double first_tolerance_ = 0.0;

  // These follow from the rest.
  bool rounds_;
  double tolerance_;
  std::vector<Members> lists_;  // Of neighbours, if they are few enough to keep.
  Members scratch_;
  std::uint64_t leader_ = kNobody, motion_step_ = 0;
  Motion motion_{};
  DrawKernels kernels_;
  std::vector<double> drawn_, lows_, highs_, speeds_;  // The last three are the axes'.
};

// All particles move, and then all are evaluated. Under option "concurrency" a particle moves as
// soon as its own result has been used and a slot is free, by the personal bests as they then
// stand. That follows Koh, George, Haftka and Fregly, "Parallel asynchronous particle swarm
// optimization".
std::unique_ptr<Search> search_by(std::unique_ptr<HostSwarm> swarm, const Settings& settings);

}  // namespace pyopso
