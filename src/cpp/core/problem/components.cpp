#include "core/problem/components.hpp"

namespace pyopso {

Components::Components(const std::vector<Constraint>& constraints, SearchProblem& problem)
    : constraints_(constraints), limits_(problem.constraints), traits_(problem.traits) {
  lay_out();
}

void Components::lay_out() {
  limits_.clear();
  traits_.clear();
  starts_.clear();
  told_.clear();
  std::size_t next_size = 0;
  for (const Constraint& constraint : constraints_) {
    starts_.push_back(limits_.size());
    if (constraint.open_ended) {
      fixed_columns_ = std::min(fixed_columns_, limits_.size());
      limits_.insert(limits_.end(), sizes_.empty() ? 1 : sizes_[next_size], constraint.limits[0]);
    } else {
      limits_.insert(limits_.end(), constraint.limits.begin(), constraint.limits.end());
    }
    traits_.insert(traits_.end(), constraint.traits.begin(), constraint.traits.end());
    const bool repeats = constraint.open_ended && !constraint.traits.empty();
    traits_.resize(limits_.size(), repeats ? constraint.traits[0] : ComponentTraits{});
    if (!constraint.told()) continue;
    ++next_size;
    for (std::size_t column = starts_.back(); column < limits_.size(); ++column) {
      told_.push_back(column);
    }
  }
}

void Components::learn(const std::vector<std::size_t>& sizes) {
  std::size_t place = 0;
  for (const Constraint& constraint : constraints_) {
    if (!constraint.told()) continue;
    const std::size_t size = place < sizes.size() ? sizes[place] : 0;
    const std::size_t expected = !constraint.open_ended ? constraint.limits.size()
                                 : sizes_.empty()       ? size
                                                        : sizes_[place];
    ++place;
    if (size == expected && size != 0 && size <= kMaxComponents) continue;
    refuse(Subject{"output_bounds"}, "output '", constraint.name, "' has ", size, " numbers, but ",
           size == expected        ? join("may have from 1 to ", kMaxComponents)
           : constraint.open_ended ? join("had ", expected, " before")
                                   : join("its bounds have ", expected));
  }
  if (place != sizes.size()) refuse("there are ", place, " outputs; got ", sizes.size(), " sizes");
  if (sized()) return;
  sizes_ = sizes;
  lay_out();
}

std::vector<std::size_t> Components::as_told(const std::vector<std::size_t>& saved) const {
  std::vector<std::size_t> sizes;
  auto next = saved.rbegin();
  for (auto one = constraints_.rbegin(); one != constraints_.rend(); ++one) {
    if (one->told())
      sizes.push_back(one->deferred || next == saved.rend() ? one->limits.size() : *next++);
  }
  return sizes.size() == saved.size() ? saved : std::vector(sizes.rbegin(), sizes.rend());
}

void Components::serialize(Serializer& serializer) {
  std::vector<std::size_t> sizes = sizes_;
  serializer.optional_section("output_sizes", !sizes.empty(), [&] {
    serializer(sizes);
    learn(as_told(sizes));
  });
}

}  // namespace pyopso
