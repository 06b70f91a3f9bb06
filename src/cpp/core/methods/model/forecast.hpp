// What the global models of all the responses say together about a point.
#pragma once

#include <vector>

#include "core/methods/model/global_model.hpp"

namespace pyopso::model {

// At up to 16 points.
struct Outlook {
  // A row for each objective: its warped mean, and the standard deviation of that.
  Panel means, spreads;
  // The logarithm of the chance that all the limits are met.
  Strip log_feasible{};
};

// What the models make of a sample.
struct Belief {
  std::size_t sample;
  // In their own units, with the signs that are minimised.
  Vector objectives;
  // Whether it more likely meets the limits than not.
  bool feasible;
};

class Forecast {
 public:
  // Fits the finished samples, with `steps` as in `GlobalModel`. It makes `parameters` one for each
  // group. Keeps a reference to the archive.
  Forecast(const Archive& archive, const Indices& samples,
           std::vector<KernelParameters>& parameters, int steps);

  // Those that some sample has. They come in their order.
  [[nodiscard]] std::size_t objectives() const { return objectives_; }
  [[nodiscard]] const Warp& warp(std::size_t objective) const {
    return models_[objective].responses()[0].warp;
  }
  // The shortest of the objectives' lengths, as in `GlobalModel`, and at most 1.
  [[nodiscard]] double length(std::size_t k) const;
  [[nodiscard]] Outlook at(const std::vector<Vector>& points) const;
  [[nodiscard]] std::vector<Belief> beliefs(const Indices& samples) const;
  // As in `Regression`, summed over the objectives and the groups of constraints.
  [[nodiscard]] double unexplained() const;

 private:
  const Archive& archive_;
  std::vector<GlobalModel> models_;
  std::size_t objectives_ = 0;
};

}  // namespace pyopso::model
