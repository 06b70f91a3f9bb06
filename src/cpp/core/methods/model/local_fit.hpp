// The local models of a trust region, from one fit to the next. A fit takes time cubic in its
// points, so a large one stands for a while, and later results are only added to it. The models
// follow from a short recipe, which is all that is saved.
#pragma once

#include <memory>
#include <optional>

#include "core/methods/model/subproblem.hpp"

namespace pyopso::model {

struct Recipe {
  Shape shape;
  Indices moving;
  // The first is the origin, and the others follow by their distance from it.
  Indices samples;
  // Those that have finished since.
  Indices later;
  // The samples' median distance, which is 1 in the frame.
  double unit = 1.0;
  double resolution = 1.0;
  // For each group of responses.
  std::vector<Vector> log_weights;
  // As the archive had them.
  std::size_t finished = 0;
  bool seeks_feasibility = false;

  // Chooses the samples nearest to this one that agree with it in the variables that do not move.
  void choose_samples(const Archive& archive, std::size_t origin);
  // Whether a new fit is due, as far as the results since this one go.
  [[nodiscard]] bool outdated(const Archive& archive) const;
  [[nodiscard]] bool fits(const Archive& archive) const;
  void serialize(Serializer& serializer) {
    serializer(shape, moving, samples, later, unit, resolution, log_weights, finished,
               seeks_feasibility);
  }
};

// Where the models have their minimum in a ball.
struct LocalStep {
  Subproblem subproblem;
  Vector x;
  // The centre's coordinates.
  Vector center;
};

class LocalFit {
 public:
  // Keeps references to both.
  LocalFit(const Archive& archive, const Recipe& recipe);
  LocalFit(const LocalFit&) = delete;
  LocalFit& operator=(const LocalFit&) = delete;

  [[nodiscard]] const Frame& frame() const { return frame_; }
  [[nodiscard]] Vector coordinates(std::size_t sample) const {
    return frame_.coordinates(archive_, archive_[sample].x);
  }
  // The objective's comes first.
  [[nodiscard]] const std::vector<LocalModel>& models() const { return models_; }
  // The Hessian of the objective at the origin, as of the fit.
  [[nodiscard]] const Vector& curvature() const { return curvature_; }
  void learn(std::vector<Vector>& log_weights) const;
  // The step from a centre, with all the recipe's later samples. The radius is the region's.
  const LocalStep& step(std::size_t center, double radius);
  // Lowers the objective's doubt at these samples.
  void await(const Indices& pending) { models_[0].await(pending); }

 private:
  const Archive& archive_;
  const Recipe& recipe_;
  Frame frame_;
  std::vector<LocalModel> models_;
  // The place of each among the groups.
  Indices groups_;
  Vector curvature_, convex_;
  // How many of the later samples the models have.
  std::size_t added_ = 0;
  // The last step, and what it was for.
  std::optional<LocalStep> step_;
  std::size_t center_ = 0;
  double radius_ = 0.0;
};

}  // namespace pyopso::model
