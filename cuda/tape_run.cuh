// Interprets a tape for one point. Its loops stay rolled, or nvcc takes several times as long.
#pragma once

#include "rules/tape.hpp"

namespace pyopso::cuda {

// The threads that work on one point: a single one, or a whole block. They deal out the columns of
// a map and the rows of a total. No sum changes its order, so the bits are the same.
struct Crew {
  std::int32_t member, size;

  __device__ bool leads() const { return member == 0; }
  __device__ void meet() const {
    if (size > 1) __syncthreads();
  }
};

// Numbers that lie `stride` apart.
struct Strided {
  const double* first;
  std::size_t stride;

  __device__ double operator[](std::int32_t place) const {
    return first[static_cast<std::size_t>(place) * stride];
  }
};

// It decodes an instruction once, and then goes through its elements.
class TapeRun {
 public:
  __device__ TapeRun(const Tape& tape, Strided variables, double* cells, std::size_t stride,
                     Crew crew)
      : tape_(tape), variables_(variables), cells_(cells), stride_(stride), crew_(crew) {}

  // Output i is then plain_nan(cell(tape.outputs[i])).
  __device__ void run() const {
    struct {
      const Instruction* head;
      std::int32_t turn;
    } loops[kMaxLoopDepth] = {};
    int depth = 0;
    const Instruction* const last = tape_.instructions + tape_.header->instructions;
    const auto end_of = [](const Instruction* head) { return head + 1 + head->rows; };
    for (const Instruction* it = tape_.instructions; depth > 0 || it < last;) {
      if (depth > 0 && it == end_of(loops[depth - 1].head)) {
        ++loops[depth - 1].turn;
      } else if (it->form == Form::kLoop) {
        loops[depth++] = {it, 0};
      } else {
        execute(*it++);
        crew_.meet();
        continue;
      }
      const auto [head, turn] = loops[depth - 1];
      if (crew_.leads()) cell(head->result) = turn;
      const bool again = turn < head->columns && row_of(head->a, 0)[0] != 0.0;
      crew_.meet();
      it = again ? head + 1 : end_of(head);
      depth -= again ? 0 : 1;
    }
  }

  [[nodiscard]] __device__ double& cell(std::int32_t place) const {
    return cells_[static_cast<std::size_t>(place) * stride_];
  }

 private:
  struct Row {
    Strided numbers;
    const std::int32_t* indices;
    std::int32_t start, step;

    __device__ double operator[](std::int32_t column) const {
      const std::int32_t place = start + column * step;
      return numbers[indices != nullptr ? indices[place] : place];
    }
  };

  [[nodiscard]] __device__ Row row_of(const Operand& operand, std::int32_t row) const {
    const Strided numbers = operand.source == Source::kCells       ? Strided{cells_, stride_}
                            : operand.source == Source::kVariables ? variables_
                                                                   : Strided{tape_.constants, 1};
    return {numbers, operand.indexed != 0 ? tape_.indices : nullptr,
            operand.start + row * operand.row_step, operand.step};
  }

  __device__ void execute(const Instruction& it) const {
    if (it.form != Form::kLoad && it.form != Form::kStore) return compute(it);
    const Row a = row_of(it.a, 0);
    const Row b = row_of(it.b, 0);
    const Row c = row_of(it.c, 0);
    // Stores may meet in one cell, where the last must win.
    const std::int32_t step = it.form == Form::kLoad ? crew_.size : 1;
    if (crew_.member >= step) return;
#pragma unroll 1
    for (std::int32_t column = crew_.member; column < it.columns; column += step) {
      const std::int32_t entry = entry_at(a[column], it.rows);
      if (it.form == Form::kLoad) {
        cell(it.result + column) = b.numbers[b.start + entry];
      } else {
        cell(it.result + (c[column] != 0.0 ? entry : it.rows)) = b[column];
      }
    }
  }

  template <int kFirst = 0>
  __device__ void compute(const Instruction& it) const {
    constexpr auto kOperation = static_cast<Operation>(kFirst);
    if constexpr (kOperation != Operation::kCount) {
      if (it.operation != kOperation) return compute<kFirst + 1>(it);
      if constexpr (folds(kOperation)) {
        if (it.form != Form::kMap) return total<kOperation>(it);
      }
      const Row a = row_of(it.a, 0);
      const Row b = arity(kOperation) > 1 ? row_of(it.b, 0) : a;
      const Row c = arity(kOperation) > 2 ? row_of(it.c, 0) : a;
#pragma unroll 1
      for (std::int32_t column = crew_.member; column < it.columns; column += crew_.size) {
        cell(it.result + column) = operate<kOperation, double>(a[column], b[column], c[column]);
      }
    }
  }

  template <Operation kOperation>
  __device__ void total(const Instruction& it) const {
    const bool dots = it.form == Form::kDot;
    const bool scans = it.form == Form::kScan;
#pragma unroll 1
    for (std::int32_t row = crew_.member; row < it.rows; row += crew_.size) {
      std::int32_t result = it.result + row * (scans ? it.columns : 1);
      const Row a = row_of(it.a, row);
      const Row b = dots ? row_of(it.b, row) : a;
      double value = row_of(it.c, row)[0];
#pragma unroll 1
      for (std::int32_t column = 0; column < it.columns; ++column) {
        value = dots ? value + a[column] * b[column] : operate<kOperation>(value, a[column], 0.0);
        if (scans) cell(result++) = value;
      }
      if (!scans) cell(result) = value;
    }
  }

  Tape tape_;
  Strided variables_;
  double* cells_;
  std::size_t stride_;
  Crew crew_;
};

}  // namespace pyopso::cuda
