#include "core/numerics/gram.hpp"

#include <algorithm>

#include "core/base/long_loop.hpp"

namespace pyopso::numerics {

Vector gram(const Vector& by_columns, const Vector& weights, const Vector& factors) {
  // So many rows of every column stay in the cache while all their products are taken.
  constexpr std::size_t kBlockRows = 256;
  const Kernels& fast = kernels();
  const std::size_t columns = factors.size();
  const std::size_t rows = by_columns.size() / columns;
  Vector products(columns * columns, 0.0);
  Vector block(columns * padded(std::min(rows, kBlockRows)));
  std::vector<std::size_t> places;
  LongLoop loop;
  for (std::size_t first = 0; first < rows; first += kBlockRows) {
    const std::size_t size = std::min(kBlockRows, rows - first);
    places.clear();
    for (std::size_t k = 0; k < columns; ++k) {
      double* packed = &block[places.size() * padded(size)];
      if (!fast.scale(packed, factors[k], &by_columns[k * rows + first], size, 1e-30)) continue;
      for (std::size_t i = 0; !weights.empty() && i < size; ++i) packed[i] *= weights[first + i];
      std::fill(packed + size, packed + padded(size), 0.0);
      places.push_back(k);
    }
    loop.count(places.size() * places.size() * size / 2);
    fast.add_products(block.data(), places.size(), padded(size), places.data(), products.data(),
                      columns);
  }
  for (std::size_t j = 0; j < columns; ++j) {
    for (std::size_t k = 0; k < j; ++k) products[k * columns + j] = products[j * columns + k];
  }
  return products;
}

}  // namespace pyopso::numerics
