// The pieces of a fit that can stand in for one another, as the peaks of a spectrum can if each may
// lie anywhere in it. They show in the bounds and the slopes: there are as many variables of each
// kind, with the same bounds, and one kind says where among the residuals its piece acts.
#pragma once

#include <optional>
#include <utility>

#include "core/methods/gradient/spans.hpp"
#include "core/methods/subspace.hpp"

namespace pyopso::search {

class Pieces {
 public:
  // None unless the fit has that form. There is a coordinate and a span for each variable, among
  // `count` residuals.
  static std::optional<Pieces> find(const Subspace& subspace, const Vector& coordinates,
                                    const std::vector<Span>& spans, std::size_t count);

  [[nodiscard]] std::size_t size() const { return kinds_[0].size(); }
  // One of each kind, with the position first.
  [[nodiscard]] std::vector<std::size_t> variables(std::size_t piece) const;
  // The position at which a piece would act on this residual.
  [[nodiscard]] double position_at(double residual) const;

 private:
  std::vector<std::vector<std::size_t>> kinds_;
  // The middle of a span, and the position that gives it, in the order of the first.
  std::vector<std::pair<double, double>> landmarks_;
};

}  // namespace pyopso::search
