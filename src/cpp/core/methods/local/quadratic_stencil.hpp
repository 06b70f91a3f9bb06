// All the points that fix a quadratic, in one batch: a centre, a step to either side along each of
// some orthogonal directions, and a step along each pair of them. Lengths are in units of the
// ranges.
#pragma once

#include <optional>

#include "core/methods/local/differences.hpp"

namespace pyopso::search {

// An iterate with the second derivatives of each of its outputs, one matrix after another.
struct CurvedIterate : Iterate {
  Vector hessians;

  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method): it is saved only as a whole
  void serialize(Serializer& serializer) {
    Iterate::serialize(serializer);
    serializer(hessians);
  }
};

class QuadraticStencil {
 public:
  static std::size_t rows_for(std::size_t dim) { return 1 + dim * (dim + 3) / 2; }

  // `directions` has one in each row, and `steps` their lengths. The centre is the whole point `x`,
  // or the nearest that leaves room within the bounds. Keeps references to the first three.
  QuadraticStencil(const Subspace& subspace, const Vector& directions, const Vector& steps,
                   Vector x);

  [[nodiscard]] const Vector& centre() const { return centre_; }
  // Appends the whole points but for the centre.
  void append_to(Vector& points) const;
  // Gives the iterate at `x` its derivatives, and returns whether all are finite. `centre` has the
  // outputs there, and `others` begins with the appended points.
  bool read(const Vector& centre, const Evaluations& others, CurvedIterate& iterate) const;

 private:
  void append_step(std::size_t i, double sign, std::size_t j, Vector& points) const;

  const Subspace& subspace_;
  const Vector &directions_, &steps_;
  std::size_t dim_;
  Vector centre_;
};

}  // namespace pyopso::search
