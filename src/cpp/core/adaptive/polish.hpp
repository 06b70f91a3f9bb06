// A local search over the continuous variables: probe for a difference step, take slopes, search
// along the model's path, and repeat.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "core/adaptive/local_model.hpp"

namespace pyopso::adaptive {

// As in a swarm run, a batch is a pure function of the state.
class Polish final : public Search {
 public:
  // The polish gives up early on a basin that is clearly worse than `record`, and sooner still if
  // it has no `score` because the start is only a guess. `number` picks the draws.
  Polish(const SearchProblem& problem, const Vector& start, std::optional<Score> score,
         Score record, std::uint64_t number);
  Polish(const Polish&) = delete;
  Polish& operator=(const Polish&) = delete;

  std::size_t propose() override;
  [[nodiscard]] std::size_t pending() const override { return rows_; }
  void point(std::size_t row, double* out) const override;
  void accept(const Outcomes& outcomes) override;
  [[nodiscard]] bool converged() const override { return stage_ == kFinished; }
  void archive(Archive& archive) override;

  // The best of the start and of every point evaluated since.
  [[nodiscard]] Score best() const { return best_; }
  [[nodiscard]] const Vector& best_point() const { return best_point_; }
  // How much the value scattered at the last probe.
  [[nodiscard]] double noise() const { return noise_; }

 private:
  enum Stage : std::uint8_t { kProbe, kSlopes, kLine, kFinished };

  [[nodiscard]] std::size_t width() const;
  [[nodiscard]] std::size_t variables_in_batch() const;
  [[nodiscard]] Vector step_lengths() const;
  [[nodiscard]] std::size_t trial_rungs() const;
  [[nodiscard]] std::size_t rung_size() const;
  [[nodiscard]] std::size_t rungs() const;
  [[nodiscard]] double hopeless_gain() const;

  void accept_probe(const Outcomes& outcomes);
  void accept_slopes(const Outcomes& outcomes);
  void accept_line(const Outcomes& outcomes);
  void judge(double gain);
  void recover();

  const SearchProblem& problem_;
  Frame frame_;
  std::unique_ptr<LocalModel> model_;
  Score record_, best_;
  Vector best_point_;
  std::uint64_t number_;
  bool guessed_;

  Stage stage_ = kProbe;
  std::uint64_t evaluations_ = 0;
  Site site_;
  Stencil stencil_;
  double noise_ = 0.0;
  // The variables whose slopes are known, and the batches tried along the path.
  std::size_t sloped_ = 0, rung_ = 0;
  Path path_;
  Vector last_step_;
  // Steps in a row that gained next to nothing, and remedies tried since the last real gain.
  std::size_t idle_steps_ = 0, remedies_ = 0;

  std::size_t rows_ = 0;
  Vector lengths_;
};

}  // namespace pyopso::adaptive
