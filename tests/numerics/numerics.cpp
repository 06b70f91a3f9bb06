// Gives the tests the numerics module. Each line of input is a name and some arrays, and is
// answered by a line of arrays. An array is its length, then its numbers.
#include <cstdio>
#include <iostream>
#include <sstream>
#include <string>

#include "core/numerics/cholesky.hpp"
#include "core/numerics/draws.hpp"
#include "core/numerics/eigen.hpp"
#include "core/numerics/gaussian_process.hpp"
#include "core/numerics/normal.hpp"
#include "core/numerics/projection.hpp"
#include "core/numerics/qr.hpp"
#include "core/numerics/quadratic_program.hpp"

namespace {

using namespace pyopso::numerics;
using Arrays = std::vector<Vector>;

std::vector<pyopso::Limits> pairs(const Vector& numbers) {
  std::vector<pyopso::Limits> limits;
  for (std::size_t k = 0; k < numbers.size(); k += 2)
    limits.push_back({numbers[k], numbers[k + 1]});
  return limits;
}

Arrays answer(const std::string& name, const Arrays& in) {
  const auto count = [&](std::size_t k) { return static_cast<std::size_t>(in[0][k]); };
  if (name == "vectors") return {{dot(in[0], in[1]), norm(in[0])}};
  if (name == "cholesky") {
    const std::optional<Vector> lower = cholesky(in[1], count(0));
    if (!lower) return {};
    return {*lower, invert_lower(*lower, count(0)), cholesky_solve(*lower, in[2])};
  }
  if (name == "qr") {
    const Qr qr(in[1], count(0), count(1));
    return {qr.triangle(),
            Vector(qr.order().begin(), qr.order().end()),
            {static_cast<double>(qr.rank(1e-12))},
            qr.project(in[2]),
            qr.solve(in[2], 1e-12)};
  }
  if (name == "eigen") {
    const Eigensystem system = symmetric_eigen(in[1], count(0));
    return {system.values, system.vectors};
  }
  if (name == "process") {
    const std::size_t size = count(0);
    const std::size_t observed = count(1);
    GaussianProcess process;
    for (const std::size_t end : {observed / 2, size}) {
      process.grow(end, [&](std::size_t first, std::size_t added) {
        Panel columns = as_columns(&in[1][first * size], added, size);
        columns.resize(first + added);
        return columns;
      });
    }
    const double deviation = process.deviations({in[4][0]}, as_columns(in[3].data(), 1, size))[0];
    const std::vector<Panel> panels = process.precision(observed);
    Vector precision(observed * observed);
    for (std::size_t i = 0; i < observed; ++i) {
      for (std::size_t j = 0; j <= i; ++j) {
        const std::size_t column = j % kPanelWidth;
        precision[i * observed + j] = panels[j / kPanelWidth][i - (j - column)][column];
      }
    }
    return {process.coefficients(process.whiten(in[2])), {deviation * deviation}, precision};
  }
  if (name == "integrals") {
    Arrays out(2);
    for (const double z : in[0]) {
      out[0].push_back(log_normal_cdf(z));
      out[1].push_back(log_expected_improvement(z));
    }
    return out;
  }
  if (name == "normal") {
    Draws draws(count(1));
    Vector numbers(count(0));
    for (double& number : numbers) number = draws.normal();
    return {numbers};
  }
  if (name == "projection") {
    const std::size_t width = in[0].size();
    SparseRows rows;
    for (std::size_t at = 0; at < in[2].size(); at += width) rows.add_row(&in[2][at], width);
    const QuadraticSolution found =
        Projection(rows, width).solve(in[0], pairs(in[1]), pairs(in[3]));
    return {{found.solved ? 1.0 : 0.0}, found.x, found.multipliers};
  }
  const QuadraticProgram program{in[0], in[1], pairs(in[2]), in[3], pairs(in[4])};
  const QuadraticSolution solution =
      name == "active_set" ? solve_active_set(program) : solve_dual_ascent(program);
  return {{solution.solved ? 1.0 : 0.0}, solution.x, solution.multipliers};
}

}  // namespace

int main() {
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    std::string name;
    words >> name;
    Arrays in;
    for (std::size_t size = 0; words >> size;) {
      std::string word;
      for (double& number : in.emplace_back(size)) {
        words >> word;
        number = std::strtod(word.c_str(), nullptr);
      }
    }
    for (const Vector& array : answer(name, in)) {
      std::printf("%zu ", array.size());
      for (const double number : array) std::printf("%.17g ", number);
    }
    std::printf("\n");
    std::fflush(stdout);
  }
}
