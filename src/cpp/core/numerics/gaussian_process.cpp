#include "core/numerics/gaussian_process.hpp"

#include <utility>

#include "core/base/long_loop.hpp"

namespace pyopso::numerics {
namespace {

// The share by which the diagonal is raised, to stay above the rounding of the rest.
constexpr double kJitter = 1e-13;
constexpr double kIgnored = 1e150;

}  // namespace

void GaussianProcess::substitute(Panel& panel, std::size_t first, std::size_t last) const {
  LongLoop().count((last - first) * (last - first) * kPanelWidth / 2);
  // Two rows at a time, of which the second lies j + 1 numbers after the first.
  for (std::size_t j = first; j < last; j += 2) {
    std::array<Strip, 2> known;
    const std::size_t many = std::min<std::size_t>(2, last - j);
    fast_->multiply(numbers(known.data()), row(j) + first, j + 1, many, numbers(panel.data()),
                    j - first);
    for (std::size_t i = 0; i < many; ++i) {
      if (i == 1) add_scaled(known[1].data(), row(j + 1)[j], panel[j - first].data(), kPanelWidth);
      const double scale = 1.0 / row(j + i)[j + i];
      Strip& solved = panel[j + i - first];
      for (std::size_t c = 0; c < kPanelWidth; ++c) solved[c] = (solved[c] - known[i][c]) * scale;
    }
  }
}

void GaussianProcess::append(Panel covariances) {
  substitute(covariances, 0, size_);
  for (std::size_t column = 0; size_ < covariances.size(); ++column) {
    const std::size_t j = size_++;
    lower_.resize(size_ * (size_ + 1) / 2);
    double* own = &lower_[j * size_ / 2];
    for (std::size_t k = 0; k < j; ++k) own[k] = covariances[k][column];
    const double variance = covariances[j][column];
    const double pivot = variance * (1.0 + kJitter) - dot(own, own, j);
    if (std::isfinite(pivot) && variance > 0.0 && pivot > -variance) {
      own[j] = std::sqrt(pivot > 0.5 * kJitter * variance ? pivot : variance);
    } else {
      std::fill_n(own, j, 0.0);
      own[j] = kIgnored;
    }
    if (size_ == covariances.size()) break;
    const Strip known = combine(*fast_, own, covariances.data(), j);
    const double scale = 1.0 / own[j];
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      covariances[j][c] = (covariances[j][c] - known[c]) * scale;
    }
  }
}

void GaussianProcess::truncate(std::size_t size) {
  size_ = std::min(size_, size);
  lower_.resize(size_ * (size_ + 1) / 2);
}

Vector GaussianProcess::whiten(Vector y) const {
  assert(y.size() <= size_);
  for (std::size_t j = 0; j < y.size(); ++j) y[j] = (y[j] - dot(row(j), y.data(), j)) / row(j)[j];
  return y;
}

Vector GaussianProcess::coefficients(Vector whitened) const {
  assert(whitened.size() <= size_);
  for (std::size_t j = whitened.size(); j-- > 0;) {
    whitened[j] /= row(j)[j];
    add_scaled(whitened.data(), -whitened[j], row(j), j);
  }
  return whitened;
}

Strip GaussianProcess::deviations(Strip priors, Panel covariances) const {
  assert(covariances.size() == size_);
  substitute(covariances, 0, size_);
  for (const Strip& whitened : covariances) {
    for (std::size_t c = 0; c < kPanelWidth; ++c) priors[c] -= whitened[c] * whitened[c];
  }
  for (double& variance : priors) variance = std::sqrt(std::max(0.0, variance));
  return priors;
}

std::vector<Panel> GaussianProcess::precision(std::size_t count) const {
  assert(count <= size_);
  std::vector<Panel> panels;
  // Column i of inverse(L), in row i.
  Vector columns(count * count);
  for (std::size_t first = 0; first < count; first += kPanelWidth) {
    Panel& inverse = panels.emplace_back(count - first);
    const std::size_t width = std::min(kPanelWidth, count - first);
    for (std::size_t c = 0; c < width; ++c) inverse[c][c] = 1.0;
    substitute(inverse, first, count);
    for (std::size_t c = 0; c < width; ++c) {
      for (std::size_t k = first; k < count; ++k) {
        columns[(first + c) * count + k] = inverse[k - first][c];
      }
    }
  }
  // Row i of the product needs only the rows from i on, so it can take the place of its own.
  for (std::size_t first = 0; first < count; first += kPanelWidth) {
    Panel& panel = panels[first / kPanelWidth];
    for (std::size_t i = first; i < count; i += 2) {
      std::array<Strip, 2> product;
      const std::size_t many = std::min<std::size_t>(2, count - i);
      fast_->multiply(numbers(product.data()), &columns[i * count + i], count, many,
                      numbers(&panel[i - first]), count - i);
      std::copy_n(product.data(), many, &panel[i - first]);
    }
  }
  return panels;
}

}  // namespace pyopso::numerics
