// A leaf of the search: one algorithm, with one batch of points at a time. It knows nothing of
// budgets, workers, ranks or files.
#pragma once

#include <cstddef>
#include <vector>

#include "core/base/serializer.hpp"
#include "core/problem/evaluation.hpp"
#include "core/problem/search_problem.hpp"

namespace pyopso {

// Particles, row by row, for users to look at.
struct Population {
  std::vector<double> positions, velocities, best_positions, best_values;

  // Points that stand in for particles.
  static Population at_rest(const std::vector<double>& points, std::vector<double> values) {
    return {points, std::vector<double>(points.size()), points, std::move(values)};
  }
  [[nodiscard]] bool fits(std::size_t dim) const {
    const std::size_t size = best_values.size() * dim;
    return positions.size() == size && velocities.size() == size && best_positions.size() == size;
  }
  void serialize(Serializer& serializer) {
    serializer(positions, velocities, best_positions, best_values);
  }
};

// `x` is empty until there is one.
struct ScoredPoint {
  Score score{kNaN, kInfinity};
  std::vector<double> x;

  [[nodiscard]] bool loses_to(Score other, double tolerance) const {
    return x.empty() || better(other, score, tolerance);
  }
  // Takes the point if it is the first or is better, and returns whether it did.
  bool offer(const double* point, std::size_t dim, Score offered, double tolerance) {
    if (!loses_to(offered, tolerance)) return false;
    x.assign(point, point + dim);
    score = offered;
    return true;
  }
  void serialize(Serializer& serializer) { serializer(score, x); }
};

class Solver {
 public:
  virtual ~Solver() = default;

  // Makes the next batch and returns its size. Proposing again before `accept` makes the same one,
  // also after saving and loading.
  virtual std::size_t propose() = 0;
  // Writes a point of that batch: finite, inside the bounds and settled. Called in any order, for
  // any of the rows, and from several threads at once.
  virtual void point(std::size_t row, double* out) const = 0;
  virtual void accept(const Evaluations& evaluations) = 0;
  // Whether it has ended. It is then asked for no more points.
  [[nodiscard]] virtual bool converged() const = 0;
  // Called after `propose` or after `accept`, and to load, on a new solver with the same plan.
  virtual void serialize(Serializer& serializer) = 0;

  // What each row of the batch must give.
  [[nodiscard]] virtual Need need() const { return Need::kValue; }
  // The particle that the batch's first row is, or kNobody if the rows are not particles.
  [[nodiscard]] virtual std::uint64_t first_particle() const { return kNobody; }
  [[nodiscard]] virtual Population population() const { return {}; }
  // Makes it take at least this share of its allowance as spent.
  virtual void hurry(double /*share*/) {}

  // Where a descent should go on from, once it has accepted a batch. The point may be empty.
  [[nodiscard]] virtual Score best() const { return {kNaN, kInfinity}; }
  [[nodiscard]] virtual std::vector<double> best_point() const { return {}; }
  // The middle score of its population, or NaN.
  [[nodiscard]] virtual Score median() const { return {}; }

  // The rest is for descents. Before a batch: the rows that it may have at no extra cost, and what
  // the descent must be able to beat.
  virtual void steer(std::size_t /*width*/, Score /*bar*/) {}
  // Whether it has ended where no step gains, and not given up before.
  [[nodiscard]] virtual bool at_minimum() const { return false; }
  // Whether it has ended because it was plainly heading for the best point that is known.
  [[nodiscard]] virtual bool joined() const { return false; }
  // How much the value scatters at one point, or 0 if that was not measured.
  [[nodiscard]] virtual double noise() const { return 0.0; }
  // Whether its last batch had a point again, which gave a clearly different value.
  [[nodiscard]] virtual bool saw_noise() const { return false; }
  // For each variable of a whole point, whether it was seen to have no effect. May be empty.
  [[nodiscard]] virtual std::vector<bool> idle_variables() const { return {}; }
};

// Evaluates some whole points, once.
class GivenPointsSolver final : public Solver {
 public:
  GivenPointsSolver(std::vector<double> points, std::size_t dim)
      : points_(std::move(points)), dim_(dim) {}

  std::size_t propose() override { return points_.size() / dim_; }
  void point(std::size_t row, double* out) const override {
    std::copy_n(&points_[row * dim_], dim_, out);
  }
  void accept(const Evaluations& /*evaluations*/) override { done_ = true; }
  [[nodiscard]] bool converged() const override { return done_; }
  void serialize(Serializer& serializer) override { serializer(done_); }

 private:
  std::vector<double> points_;
  std::size_t dim_;
  bool done_ = false;
};

}  // namespace pyopso
