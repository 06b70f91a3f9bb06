// A local search that steps to the minimum of a model inside an ellipsoid. As in Powell, "The
// NEWUOA software for unconstrained optimization without derivatives", it has a radius for its
// steps and a smaller one, the resolution, at which it samples to mend the model after a poor step.
// Under noise the models choose the centre, and the resolution stays where the signal shows.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/methods/model/local_fit.hpp"

namespace pyopso::model {

class TrustRegion {
 public:
  explicit TrustRegion(const Archive& archive);

  [[nodiscard]] bool active() const { return active_; }
  [[nodiscard]] std::size_t center() const { return center_; }
  // Under noise: the point that the models last thought best. May be empty.
  [[nodiscard]] const Vector& minimum() const { return minimum_; }
  // Begins anew, at a sample that has an objective.
  void start(std::size_t sample);
  // Drops the fit, which may be half made.
  void forget_fit();
  // Ends, and drops all that it has learnt.
  void forget();
  // As `start`, on the scale of the samples that lie around it and with what they teach.
  void start_among_samples(std::size_t sample, Draws& draws);
  // Goes on from such a sample that was found elsewhere, with what it has learnt if that is near.
  void move_to(std::size_t sample);
  // Whether a sample is one that its own models would judge.
  [[nodiscard]] bool covers(std::size_t sample) const;
  // A point that is not in the archive, or none if the search has ended or found none this time.
  // With `hurry` it is a step if it can be.
  std::optional<Sample> propose(Draws& draws, bool hurry);
  // Whether the sample was proposed by the search that is now under way.
  [[nodiscard]] bool awaits(std::size_t sample) const {
    return active_ && sample >= first_sample_ && archive_[sample].local();
  }
  // Takes the result of such a sample, which was one of so many at once.
  void update(std::size_t sample, std::size_t parallel);
  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] Indices moving_variables() const;
  [[nodiscard]] bool informed() const {
    return recipe_.samples.size() + recipe_.later.size() > recipe_.moving.size();
  }
  [[nodiscard]] double merit(const Sample& sample) const;
  [[nodiscard]] bool hopeless() const;
  [[nodiscard]] bool crowded(const LocalStep& step, const Indices& pending) const;
  void refit(Indices moving);
  void keep_penalties(const Subproblem& subproblem);
  void choose_center(const Subproblem& subproblem);
  void choose_minimum(const LocalStep& step);
  [[nodiscard]] std::optional<Vector> sample_near(const LocalStep& step, Draws& draws) const;

  const Archive& archive_;
  bool active_ = false;
  std::size_t center_ = 0;
  // The size of the archive when it started.
  std::size_t first_sample_ = 0;
  Shape shape_;
  double radius_ = 0.0, resolution_ = 0.0;
  // For each group of responses.
  std::vector<Vector> log_weights_;
  // What a unit of each component's excess costs, in the objective's units.
  Vector penalties_;
  // A fading mean of the model's relative error, from 0 to 1.
  double error_ = 1.0;
  // In a row, and scaled down if many points are evaluated at once.
  double failures_ = 0.0;
  // Whether a poor step has called for a sample.
  bool sample_due_ = false;
  // Whether a result has come in since the last proposal.
  bool news_ = true;
  Vector minimum_;
  // Under noise: the centre's merit by the models, and the least resolution that rises above it.
  double estimate_ = 0.0, least_resolution_ = 0.0;

  Recipe recipe_;
  // Made from the recipe when it is needed.
  std::unique_ptr<LocalFit> fit_;
};

}  // namespace pyopso::model
