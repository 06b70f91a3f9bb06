// A model of the whole space: a Gaussian process with the Matern 5/2 kernel and a length for each
// variable. An integer with few values may be a choice, whose order means nothing, so a mere
// difference in it counts as a distance too. A quadratic trend lets it resolve smooth functions
// from few points, or through noise. The likelihood decides how much each matters.
#pragma once

#include <vector>

#include "core/methods/model/regression.hpp"

namespace pyopso::model {

// The logarithms of the kernel's parameters, which are carried from one fit to the next: a weight
// for each variable's squared distance, one for each variable's mismatch, one for each part of the
// trend, and the noise.
struct KernelParameters {
  explicit KernelParameters(const Archive* archive = nullptr);
  [[nodiscard]] bool fits(const Archive& archive) const;
  void serialize(Serializer& serializer) { serializer(logs, steps); }

  Vector logs;
  // The last change of each.
  Vector steps;
};

class GlobalModel {
 public:
  // Improves the parameters by so many steps, the last of which is left for the next fit. Its doubt
  // is low at the pending samples too. Keeps a reference to the archive.
  GlobalModel(const Archive& archive, Group group, const Indices& members, const Indices& pending,
              KernelParameters& parameters, int steps);

  [[nodiscard]] const Group& group() const { return group_; }
  [[nodiscard]] const std::vector<Response>& responses() const { return regression_.responses; }
  // Appends the mean of each response at up to 16 points. With `deviations`, it also gives the
  // standard deviation of each, for a response of variance 1.
  void predict(const std::vector<Vector>& points, Panel& means, Strip* deviations) const;
  // The distance over which the responses change in variable k, as a share of its range.
  [[nodiscard]] double length(std::size_t k) const { return 1.0 / std::sqrt(weights_[k]); }
  [[nodiscard]] const Regression& regression() const { return regression_; }

 private:
  enum Trend : std::uint8_t { kLinear, kQuadratic, kDiagonal, kTrends };

  // Points, row by row. `moves` are shares of the ranges from the middle, and `stretched` those in
  // units of the lengths. `trend` and `squares` are scaled to a product of about 1 with themselves.
  // `labels` are the moves of the variables that may be choices.
  struct Sites {
    Vector moves, stretched, trend, squares, labels, bowls;
  };
  // Up to 16 of them, as columns.
  struct Columns {
    Panel moves, stretched, trend, squares, labels;
    Strip bowls;
  };
  // Between some sites and some columns: the kernel, and the products that the trend is made of.
  struct Pairs {
    Panel matern, products, squares;
  };

  [[nodiscard]] const Kernels& fast() const { return regression_.process.fast(); }
  void add_site(const Vector& x, Sites& sites) const;
  [[nodiscard]] Columns columns(const Sites& sites, std::size_t first, std::size_t count) const;
  // For `many` sites from `first` on. `slopes` gets those of the kernel in the squared distance.
  [[nodiscard]] Pairs pairs(std::size_t first, std::size_t many, const Columns& points,
                            Panel* slopes = nullptr) const;
  [[nodiscard]] static std::array<double, kTrends> trends(double product, double squares);
  [[nodiscard]] double covariance(double matern, double product, double squares,
                                  double bowls) const;
  // With each of the first sites.
  [[nodiscard]] Panel covariances(const Columns& points, std::size_t sites) const;
  void place(const Indices& samples);
  void improve(KernelParameters& parameters) const;

  const Archive& archive_;
  Group group_;
  std::size_t dim_;
  Indices choices_;
  Vector weights_;
  Sites sites_;
  Regression regression_;
};

// The points of some samples, 16 at a time.
std::vector<std::vector<Vector>> in_panels(const Archive& archive, const Indices& samples);

}  // namespace pyopso::model
