// A tape: a user's function as a list of instructions over arrays, and loops around them.
//
// It reads a point's variables and a table of constants, and computes in `cells` numbers of its
// own. The CPU's kernels run it for several points at once, and repeat a loop while any of those
// needs it. So the compiler makes a finished point keep its values.
#pragma once

#include "rules/functions.hpp"
#include "rules/operations.hpp"

namespace pyopso {

enum class Source : std::int32_t { kConstants, kVariables, kCells };

// Its element (row, column) has the place start + row * row_step + column * step. That is a place
// in its source or, if it is `indexed`, in the tape's indices, which then give the place.
struct Operand {
  Source source;
  std::int32_t indexed, start, step, row_step;
};

// What an instruction writes to the cells from `result` on. Each row of a fold, a dot or a scan
// starts from c(row, 0), and takes its columns in order.
enum class Form : std::int32_t {
  kMap,    // operation(a, b, c) for each column, of one row.
  kFold,   // For each row, the last total = operation(total, a).
  kDot,    // For each row, the last total = total + a * b.
  kScan,   // Every total of a fold, row by row.
  kLoad,   // For each column, entry a of the `rows` numbers that lie from b's start on.
  kStore,  // For each column in turn, b as entry a of `rows` cells, or if c is 0 to the cell after.
  kLoop,   // 0, 1, ... for the next `rows` instructions: while a is not 0, at most `columns` times.
  kCount
};

struct Instruction {
  Form form;
  Operation operation;
  std::int32_t rows, columns, result;
  Operand a, b, c;
};

// A tape's words are this, its instructions, the cell of each output, and its indices.
struct TapeHeader {
  std::int32_t version, dim, cells, instructions, outputs;
};

constexpr std::int32_t kTapeVersion = 2;
constexpr int kMaxLoopDepth = 16;
constexpr std::size_t kHeaderWords = sizeof(TapeHeader) / sizeof(std::int32_t);
constexpr std::size_t kInstructionWords = sizeof(Instruction) / sizeof(std::int32_t);

struct Tape {
  const TapeHeader* header;
  const Instruction* instructions;
  const std::int32_t *outputs, *indices;
  const double* constants;
};

PYOPSO_RULE Tape tape_of(const Builtin& function) {
  const auto* header = reinterpret_cast<const TapeHeader*>(function.tape);
  const std::int32_t* code = function.tape + kHeaderWords;
  const std::int32_t* outputs = code + kInstructionWords * header->instructions;
  return {header, reinterpret_cast<const Instruction*>(code), outputs, outputs + header->outputs,
          function.table};
}

// The operations that a fold or a scan may have.
PYOPSO_RULE constexpr bool folds(Operation operation) {
  return operation == Operation::kAdd || operation == Operation::kMultiply ||
         operation == Operation::kMinimum || operation == Operation::kMaximum;
}

// The nearest of `count` entries, and the first for NaN.
PYOPSO_RULE std::int32_t entry_at(double position, std::int32_t count) {
  return static_cast<std::int32_t>(clamp(position, 0.0, count - 1.0));
}

}  // namespace pyopso
