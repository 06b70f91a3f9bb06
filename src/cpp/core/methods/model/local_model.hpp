// A model around one point: a polynomial, a cubic spline for what that leaves, and noise. The
// likelihood weighs these terms, so that it interpolates a smooth function and smooths a rough one.
#pragma once

#include <array>
#include <vector>

#include "core/methods/model/frame.hpp"
#include "core/methods/model/regression.hpp"

namespace pyopso::model {

class LocalModel {
 public:
  // The logarithms of the terms' weights, which are carried from one fit to the next.
  static Vector first_weights();
  static bool are_weights(const Vector& log_weights);

  // Keeps references to the archive and the frame.
  LocalModel(const Archive& archive, const Frame& frame, Group group, const Indices& members,
             const Vector& log_weights);

  // Improves the weights for the next fit.
  void learn(Vector& log_weights) const;
  // Takes in those of the samples that have its responses, with the weights and warps that it has.
  void add(const Indices& samples);
  // Lowers its doubt at these samples, and no longer at the earlier ones.
  void await(const Indices& pending);

  [[nodiscard]] const Group& group() const { return group_; }
  [[nodiscard]] const std::vector<Response>& responses() const { return regression_.responses; }
  [[nodiscard]] bool flat() const { return regression_.flat(); }
  // Appends the mean of each response to `values`, and its gradient to `gradients` if there is one.
  void predict(const Vector& z, Vector& values, Vector* gradients) const;
  // Appends the same means at up to 16 points. With `deviations`, it also gives the standard
  // deviation of each, for a response of variance 1.
  void predict(const std::vector<Vector>& points, Panel& values, Strip* deviations) const;
  // The variance of one reading, on that scale.
  [[nodiscard]] double noise() const { return weights_[kNoise]; }

 private:
  enum Term : std::uint8_t {
    kConstant,
    kLinear,
    kBowl,      // |z|^2, which is the whole curvature once the frame has learnt its shape.
    kDiagonal,  // The squares of the user's variables.
    kQuadratic,
    kCubic,
    kSpline,
    kNoise,
    kFarNoise,  // Grows with distance, like the remainder of a Taylor series.
    kTerms
  };
  // Those before the noise.
  using Terms = std::array<double, kNoise>;

  // Points, row by row, with their squared moves along the user's variables.
  struct Sites {
    Vector z, squares, radii;
  };
  // Up to 16 of them, as columns.
  struct Columns {
    Panel z, squares;
    Strip radii;
  };

  [[nodiscard]] const Kernels& fast() const { return regression_.process.fast(); }
  void add_site(const Vector& z, Sites& sites) const;
  [[nodiscard]] Columns columns(const Sites& sites, std::size_t first, std::size_t count) const;
  [[nodiscard]] static Terms terms(double product, double squares, double a, double b);
  [[nodiscard]] double weighted(const Terms& terms) const;
  // With each of the first sites.
  [[nodiscard]] Panel covariances(const Columns& points, std::size_t sites) const;
  // Keeps the members, and puts these samples after them.
  void place(const Indices& samples);
  void sum_squares();

  const Archive& archive_;
  const Frame& frame_;
  Group group_;
  std::size_t dim_;
  // The frame's axes, with rows of length 1.
  Vector directions_;
  std::array<double, kTerms> weights_{};
  Indices members_;
  Sites sites_;
  Regression regression_;
  // For each response, the sum of the sites' squares times their coefficients.
  std::vector<Vector> square_sums_;
};

}  // namespace pyopso::model
