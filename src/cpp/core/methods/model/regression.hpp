// What the local and the global model have in common: several responses, measured at the same
// points, share one Gaussian process.
#pragma once

#include <vector>

#include "core/methods/model/archive.hpp"
#include "core/numerics/gaussian_process.hpp"

namespace pyopso::model {

// A rising map of a response, which takes out its units and tames its extremes: the power
// transformation of Box and Cox, "An analysis of transformations", on each side of an origin.
struct Warp {
  double origin = 0.0, unit = 1.0;
  // The distance from the origin, in units, at which the power takes over from a straight line.
  double knee = 1.0;
  double power = 1.0;  // -1, 0, 0.5, 1 or 2.

  [[nodiscard]] double operator()(double value) const;
  // How far from the origin a value is that is mapped to y. It may be infinite.
  [[nodiscard]] double offset_of(double y) const;
  // The value itself, for a warp whose origin is the least value. Below that it goes on straight.
  [[nodiscard]] double value_of(double y) const {
    return clamp(origin + (y < 0.0 ? y * unit : offset_of(y)), -kFarthest, kFarthest);
  }
  [[nodiscard]] double log_slope(double value) const;
};

struct Response {
  Warp warp;
  // For each member: its warped value, and its coefficient.
  Vector values, coefficients;
  // The variance that multiplies the kernel.
  double variance = 0.0;
  Limits limits{-kInfinity, kInfinity};  // Warped.
};

// The responses that share a process. Each kind has its own, since a sample may lack one of them,
// and since one may be rough where another is smooth.
struct Group {
  enum Kind : std::uint8_t {
    kObjective,
    kConstraints,
    // 1 at a sample that breaks a hidden constraint and -1 elsewhere, to be kept below 0.
    kFailures
  };
  Kind kind;
  // The component of each response, or kNobody.
  Indices columns{kNobody};
};

// The objectives come first, and the failures last.
std::vector<Group> groups_of(const Archive& archive);
// Those of the finished samples that have the group's responses. None if the group has nothing to
// say about them.
Indices members(const Archive& archive, const Group& group, const Indices& samples);
// Whether this one has them.
bool belongs(const Archive& archive, const Group& group, const Sample& sample);

class Regression {
 public:
  // Chooses each warp by its likelihood, as in Snelson, Rasmussen and Ghahramani, "Warped Gaussian
  // processes". The members are the first points of the process. Any others, which are still to be
  // measured, lower the variance and leave the mean as it is.
  void fit(const Archive& archive, const Group& group, const Indices& members, double warp_penalty);
  // The same with the warps that it has.
  void update(const Archive& archive, const Group& group, const Indices& members);
  [[nodiscard]] std::size_t observed() const { return responses[0].coefficients.size(); }
  // Whether every response is the same at all the points.
  [[nodiscard]] bool flat() const;
  // For each response and each member, by how much that exceeds what the others predict of it.
  [[nodiscard]] std::vector<Vector> held_out_errors() const;
  // Those errors beside the responses' spreads, as a mean: 0 is exact, and 1 no better than a
  // level.
  [[nodiscard]] double unexplained() const;

  // The slope of the log likelihood in the covariance is half of the scatter less the precision.
  // The scatter is the mean over the responses of aa' / variance, for coefficients a. This calls
  // `visit(first, scatter, precision)` with panels as `GaussianProcess::precision` has them, in
  // which an entry that stands for its mirror image too is doubled.
  template <class Visit>
  void for_each_panel(Visit visit) const {
    std::size_t first = 0;
    for (Panel& precision : process.precision(observed())) {
      Panel own = scatter(first);
      for (Panel* panel : {&own, &precision}) {
        for (std::size_t i = kPanelWidth; i < panel->size(); ++i) {
          for (double& entry : (*panel)[i]) entry *= 2.0;
        }
      }
      visit(first, own, precision);
      first += kPanelWidth;
    }
  }

  GaussianProcess process;
  std::vector<Response> responses;

 private:
  [[nodiscard]] Warp likeliest(const Vector& values, double origin, std::size_t shapes,
                               double warp_penalty) const;
  [[nodiscard]] Panel scatter(std::size_t first) const;
};

// The most samples that one fit takes, of so many without constraints.
double most_points(const Archive& archive, double unconstrained);

}  // namespace pyopso::model
