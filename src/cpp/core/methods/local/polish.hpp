// A local search over the continuous variables: probe for a difference step, take slopes, search
// along the model's path, and repeat.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "core/methods/local/component_slopes.hpp"
#include "core/methods/local/local_model.hpp"

namespace pyopso::search {

class Polish final : public Solver {
 public:
  // The polish gives up early on a basin that is clearly worse than `incumbent`, and sooner still
  // if it has no `score` because the start is only a guess. `number` picks the draws. A batch
  // of `width` rows costs no more than a smaller one; 0 leaves that to the problem.
  Polish(const SearchProblem& problem, const Vector& start, std::optional<Score> score,
         Score incumbent, std::uint64_t number, std::size_t width = 0);
  Polish(const Polish&) = delete;
  Polish& operator=(const Polish&) = delete;

  void steer(std::size_t width, Score bar) override {
    room_ = width;
    incumbent_ = bar;
  }
  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return stage_ == kFinished; }
  void serialize(Serializer& serializer) override;

  // The best of the start and of every point evaluated since.
  [[nodiscard]] Score best() const override { return best_; }
  [[nodiscard]] Vector best_point() const override { return best_point_; }
  [[nodiscard]] bool at_minimum() const override;
  // As of the last probe.
  [[nodiscard]] double noise() const override { return noise_; }
  [[nodiscard]] bool saw_noise() const override { return saw_noise_; }
  // For each variable of a whole point, whether its last differences changed no output at all.
  [[nodiscard]] std::vector<bool> idle_variables() const override;

 private:
  enum Stage : std::uint8_t { kProbe, kDifferences, kLine, kFinished };

  [[nodiscard]] std::size_t width() const;
  [[nodiscard]] std::size_t variables_in_batch() const;
  [[nodiscard]] Vector step_lengths() const;
  [[nodiscard]] std::size_t full_step_batches() const;
  [[nodiscard]] std::size_t line_batch_size() const;
  [[nodiscard]] std::size_t line_batches() const;
  [[nodiscard]] std::size_t stencil_rows() const {
    return subspace_.size() * stencil_.rows_per_variable();
  }
  [[nodiscard]] std::size_t stencils_ahead() const;
  [[nodiscard]] double hopeless_gain() const;

  void accept_probe(const Evaluations& evaluations);
  void accept_differences(const Evaluations& evaluations);
  void read_differences(const Evaluations& evaluations, std::size_t count);
  void begin_line();
  [[nodiscard]] Iterate trial(const Evaluations& evaluations, std::size_t row) const;
  [[nodiscard]] Iterate sloped_trial(const Evaluations& evaluations, std::size_t stencil) const;
  void accept_line(const Evaluations& evaluations);
  void judge(double gain);
  void recover();

  const SearchProblem& problem_;
  Subspace subspace_;
  ComponentSlopes slopes_;
  std::unique_ptr<LocalModel> model_;
  Score incumbent_, best_;
  Vector best_point_;
  std::uint64_t number_;
  bool guessed_;
  std::size_t width_;

  Stage stage_ = kProbe;
  std::uint64_t evaluations_ = 0;
  Iterate iterate_;
  Stencil stencil_;
  double noise_ = 0.0;
  // The variables whose slopes are known, and the batches tried along the path.
  std::size_t differenced_ = 0, line_batch_ = 0;
  Path path_;
  Vector last_step_;
  // Steps in a row that gained next to nothing, and remedies tried since the last real gain.
  std::size_t idle_steps_ = 0, remedies_ = 0;
  // Under keep_feasible: the point that differences are taken at, which is their batches' last row;
  // whether any of them was rejected; and whether they are being taken for the second time.
  Vector base_;
  bool blocked_ = false, retaken_ = false;

  // The rows that the next batch may have at no extra cost.
  std::size_t room_ = 0;

  bool saw_noise_ = false;
  // Whether the last line gained next to nothing.
  bool level_ = false;
  std::size_t rows_ = 0;
  Vector lengths_;
};

// Whether a descent can begin at a point with this score. Without components there is no slope that
// leads back inside the constraints.
inline bool workable(const SearchProblem& problem, Score score) {
  return std::isfinite(score.value) &&
         (!problem.constraints.empty() || score.violation <= problem.constraint_tol);
}

}  // namespace pyopso::search
