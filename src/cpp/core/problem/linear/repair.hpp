// Moves a point to a nearby one that meets some linear constraints: the integers by steps, and then
// the continuous variables by projection, in units of their ranges.
#pragma once

#include <optional>
#include <vector>

#include "core/problem/linear/dense_projection.hpp"
#include "core/problem/linear/integer_repair.hpp"

namespace pyopso {

class Repair {
 public:
  // The rows are over all the variables. `thorough` says that a near miss is of no use. `nearest`
  // rules out the quicker steps for dense equalities, for methods whose bits are promised.
  Repair(numerics::SparseRows rows, std::vector<Limits> limits, std::vector<Axis> axes,
         bool thorough, bool nearest = false);

  [[nodiscard]] const numerics::SparseRows& rows() const { return rows_; }
  [[nodiscard]] const std::vector<Limits>& limits() const { return limits_; }

  // Changes only variables that some row has, and none if the point meets all the rows. It may
  // fail. The result follows from x and `from` alone, which is null or the point that x was
  // made from. The repair then tries not to undo that move, nor to disturb much else.
  void operator()(double* x, const double* from = nullptr) const;

 private:
  [[nodiscard]] bool met(const double* x) const;
  // `inside` is how far within its limits each row should end, as a share of its terms. Only the
  // variables in `movable` move, unless that is empty.
  bool project(double* x, double inside, double margin, std::size_t rounds,
               const std::vector<bool>& movable = {}) const;
  [[nodiscard]] std::vector<Limits> room_at(const double* x) const;
  void take_step(const std::vector<double>& step, const std::vector<Limits>& room, double* x) const;
  void prepare_dense();
  bool project_dense(double* x) const;
  void compensate(double* x, const double* from) const;
  void move_to_anchor(double* x) const;
  void find_anchor();

  numerics::SparseRows rows_;
  std::vector<Limits> limits_;
  std::vector<Axis> axes_;
  bool thorough_;
  IntegerRepair integers_;
  // The continuous variables that some row has, and the rows over those in units of their ranges.
  std::vector<std::size_t> places_;
  numerics::SparseRows scaled_;
  std::optional<numerics::Projection> projection_;
  // Where that pays, with the equalities' rows written out over all the variables.
  std::optional<DenseProjection> dense_;
  std::vector<double> dense_rows_;
  // Whether real numbers can meet all the rows, and whether with room to spare.
  bool possible_ = true, roomy_ = true;
  // A point well inside a large system of inequalities, or none.
  std::vector<double> anchor_;
};

// How far rounding may put a row's value outside limits that it truly meets.
inline double rounding_of(numerics::SparseRows::Row row, const double* x) {
  return 1e-15 * dot_of_sizes(row, x);
}

}  // namespace pyopso
