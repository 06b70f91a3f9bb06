#include "core/numerics/panel.hpp"

namespace pyopso::numerics {

Strip combine(const Kernels& fast, const double* weights, const Strip* rows, std::size_t count) {
  Strip sum;
  fast.multiply(sum.data(), weights, 0, 1, numbers(rows), count);
  return sum;
}

Panel multiply(const Kernels& fast, const double* matrix, std::size_t many, const Panel& panel) {
  Panel product(many);
  fast.multiply(numbers(product.data()), matrix, panel.size(), many, numbers(panel.data()),
                panel.size());
  return product;
}

Panel as_columns(const double* rows, std::size_t count, std::size_t length) {
  assert(count <= kPanelWidth);
  Panel panel(length);
  for (std::size_t column = 0; column < count; ++column) {
    for (std::size_t k = 0; k < length; ++k) panel[k][column] = rows[column * length + k];
  }
  return panel;
}

}  // namespace pyopso::numerics
