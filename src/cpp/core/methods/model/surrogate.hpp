// The global model of one quantity, for those who have points of their own.
#pragma once

#include <memory>

#include "core/methods/model/global_model.hpp"

namespace pyopso::model {

class Surrogate {
 public:
  // `points` are whole points, row by row, with a value each. Some value must be finite, and the
  // others are left out. The time is cubic in their number.
  Surrogate(std::vector<Axis> axes, const Vector& points, const Vector& values);
  Surrogate(const Surrogate&) = delete;
  Surrogate& operator=(const Surrogate&) = delete;

  // The value at each of some points, which may lie beyond the axes.
  [[nodiscard]] Vector predict(const Vector& points) const;
  // For each of its own points, the value that all the others predict there. NaN if it was left
  // out.
  [[nodiscard]] Vector held_out() const;

 private:
  SearchProblem problem_;
  Archive archive_;
  Indices members_;
  std::unique_ptr<GlobalModel> model_;
};

}  // namespace pyopso::model
