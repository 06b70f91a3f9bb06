// Where each constraint's components lie among an evaluation's outputs.
//
// The size of an open-ended output is learnt from the first evaluation that succeeds, so that no
// call is spent on finding it. Until then it counts as one component.
#pragma once

#include <vector>

#include "core/base/serializer.hpp"
#include "core/problem/objective.hpp"
#include "core/problem/search_problem.hpp"

namespace pyopso {

constexpr std::size_t kMaxComponents = 1'000'000;

class Components {
 public:
  // Keeps the problem's limits and traits up to date, and references to both arguments.
  Components(const std::vector<Constraint>& constraints, SearchProblem& problem);
  // Takes up a change in the constraints' traits.
  void lay_out();

  [[nodiscard]] const std::vector<Constraint>& constraints() const { return constraints_; }
  [[nodiscard]] const std::vector<Limits>& limits() const { return limits_; }
  [[nodiscard]] std::size_t first_column(std::size_t constraint) const {
    return starts_[constraint];
  }
  [[nodiscard]] std::size_t end_column(std::size_t constraint) const {
    return constraint + 1 < starts_.size() ? starts_[constraint + 1] : limits_.size();
  }
  [[nodiscard]] const Constraint& owner_of(std::size_t column) const {
    const auto next = std::upper_bound(starts_.begin(), starts_.end(), column);
    return constraints_[static_cast<std::size_t>(next - starts_.begin()) - 1];
  }
  // The columns of the components that are told, in order.
  [[nodiscard]] const std::vector<std::size_t>& told() const { return told_; }
  // Whether any constraint is computed from the point.
  [[nodiscard]] bool any_computed() const { return told_.size() < limits_.size(); }

  [[nodiscard]] bool open_ended() const { return fixed_columns_ != kAll; }
  // The columns that keep their place when the sizes are learnt.
  [[nodiscard]] std::size_t fixed_columns() const {
    return std::min(fixed_columns_, limits_.size());
  }
  // The size of each told constraint; empty until they are learnt.
  [[nodiscard]] const std::vector<std::size_t>& sizes() const { return sizes_; }
  [[nodiscard]] bool sized() const { return !open_ended() || !sizes_.empty(); }
  // Refuses, naming the output, sizes that differ from those declared or learnt.
  void learn(const std::vector<std::size_t>& sizes);
  // Saved sizes as this run is told them. The run that saved them may have deferred other
  // constraints, which come before the outputs.
  [[nodiscard]] std::vector<std::size_t> as_told(const std::vector<std::size_t>& saved) const;
  void serialize(Serializer& serializer);

 private:
  static constexpr std::size_t kAll = ~std::size_t{0};

  const std::vector<Constraint>& constraints_;
  std::vector<Limits>& limits_;
  std::vector<ComponentTraits>& traits_;
  std::vector<std::size_t> sizes_, starts_, told_;
  std::size_t fixed_columns_ = kAll;
};

}  // namespace pyopso
