// A built-in function with its dimension, shift and constants, or a tape.
#pragma once

#include <string_view>
#include <vector>

#include "rules/functions.hpp"

namespace pyopso {

struct FunctionFacts {
  const char* name;
  std::size_t min_dim, max_dim;
};

// For a place below Functions::kCount.
FunctionFacts facts_of(std::size_t place);

class BuiltinFunction {
 public:
  // Shekel's function gets its ten default wells, which need 2 variables.
  BuiltinFunction(std::string_view name, std::size_t dim);
  // Shekel's function with the given centres, row by row, and their widths.
  BuiltinFunction(std::size_t dim, const std::vector<double>& centres,
                  const std::vector<double>& widths);
  // A tape, which is checked here. It has no bounds and no known minimum.
  BuiltinFunction(std::vector<std::int32_t> tape, std::vector<double> constants);

  // Moves the optimum by `offset`, unless that puts it outside the bounds or exposes a lower value.
  void shift(const double* offset);

  // Runs that in place of the tape's instructions, on a CPU.
  void set_machine_code(MachineCode code);

  [[nodiscard]] std::size_t dim() const { return known_.size(); }
  [[nodiscard]] std::size_t outputs() const { return outputs_; }
  // What a point costs, counted in coordinates of a cheap function.
  [[nodiscard]] std::size_t work() const { return dim() + static_cast<std::size_t>(cost_); }
  // The usual bounds, and where the minimum now lies.
  [[nodiscard]] Known known(std::size_t j) const;
  [[nodiscard]] double minimum() const { return minimum_; }
  // Valid until this function changes or dies.
  [[nodiscard]] Builtin view(double sign) const {
    const std::int32_t* tape = tape_.empty() ? nullptr : tape_.data();
    return {place_,       dim(),    offset_.data(), table_.data(), table_.size(), sign,  tape,
            tape_.size(), outputs_, cost_,          uneven_,       machine_code_, stamp_};
  }
  // Equal for equal functions, and never zero.
  [[nodiscard]] std::uint64_t digest() const;
  // False if a saved digest shows that a run began with another function.
  [[nodiscard]] bool may_have(std::uint64_t saved_digest) const;

 private:
  static std::uint64_t new_stamp();
  void describe(std::string_view name, std::size_t dim);
  void dig_wells(const std::vector<double>& centres, const std::vector<double>& widths);

  std::size_t place_ = 0, outputs_ = 1;
  std::vector<Known> known_;
  std::vector<double> offset_, table_;
  std::vector<std::int32_t> tape_;
  double minimum_ = 0.0, cost_ = 0.0;
  bool uneven_ = false;
  MachineCode machine_code_ = nullptr;
  std::uint64_t stamp_ = new_stamp();
};

}  // namespace pyopso
