// A tape: a user's function as a list of instructions over arrays, and loops around them.
//
// It reads a point's variables and a table of constants, and computes in `cells` numbers of its
// own. `TapeRun` says what it means. The CPU's kernels do the same for several points at once, and
// repeat a loop while any of those needs it. So the compiler makes a finished point keep its
// values.
#pragma once

#include "rules/functions.hpp"
#include "rules/operations.hpp"

// Unrolled, a loop for each operation takes nvcc several times as long to compile.
#if defined(__CUDA_ARCH__)
#define PYOPSO_ROLLED _Pragma("unroll 1")
#else
#define PYOPSO_ROLLED
#endif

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

// Numbers that lie `stride` apart.
struct Strided {
  const double* first;
  std::size_t stride;

  PYOPSO_RULE double operator[](std::int32_t place) const {
    return first[static_cast<std::size_t>(place) * stride];
  }
};

// One point on a tape. It decodes an instruction once, and then goes through its elements.
class TapeRun {
 public:
  PYOPSO_RULE TapeRun(const Tape& tape, Strided variables, double* cells, std::size_t stride)
      : tape_(tape), variables_(variables), cells_(cells), stride_(stride) {}

  // Output i is then plain_nan(cell(tape.outputs[i])).
  PYOPSO_RULE void run() const {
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
        continue;
      }
      const auto [head, turn] = loops[depth - 1];
      cell(head->result) = turn;
      const bool again = turn < head->columns && row_of(head->a, 0)[0] != 0.0;
      it = again ? head + 1 : end_of(head);
      depth -= again ? 0 : 1;
    }
  }

  [[nodiscard]] PYOPSO_RULE double& cell(std::int32_t place) const {
    return cells_[static_cast<std::size_t>(place) * stride_];
  }

 private:
  struct Row {
    Strided numbers;
    const std::int32_t* indices;
    std::int32_t start, step;

    PYOPSO_RULE double operator[](std::int32_t column) const {
      const std::int32_t place = start + column * step;
      return numbers[indices != nullptr ? indices[place] : place];
    }
  };

  [[nodiscard]] PYOPSO_RULE Row row_of(const Operand& operand, std::int32_t row) const {
    const Strided numbers = operand.source == Source::kCells       ? Strided{cells_, stride_}
                            : operand.source == Source::kVariables ? variables_
                                                                   : Strided{tape_.constants, 1};
    return {numbers, operand.indexed != 0 ? tape_.indices : nullptr,
            operand.start + row * operand.row_step, operand.step};
  }

  PYOPSO_RULE void execute(const Instruction& it) const {
    if (it.form != Form::kLoad && it.form != Form::kStore) return compute(it);
    const Row a = row_of(it.a, 0);
    const Row b = row_of(it.b, 0);
    const Row c = row_of(it.c, 0);
    PYOPSO_ROLLED
    for (std::int32_t column = 0; column < it.columns; ++column) {
      const std::int32_t entry = entry_at(a[column], it.rows);
      if (it.form == Form::kLoad) {
        cell(it.result + column) = b.numbers[b.start + entry];
      } else {
        cell(it.result + (c[column] != 0.0 ? entry : it.rows)) = b[column];
      }
    }
  }

  template <int kFirst = 0>
  PYOPSO_RULE void compute(const Instruction& it) const {
    constexpr auto kOperation = static_cast<Operation>(kFirst);
    if constexpr (kOperation != Operation::kCount) {
      if (it.operation != kOperation) return compute<kFirst + 1>(it);
      if constexpr (folds(kOperation)) {
        if (it.form != Form::kMap) return total<kOperation>(it);
      }
      const Row a = row_of(it.a, 0);
      const Row b = arity(kOperation) > 1 ? row_of(it.b, 0) : a;
      const Row c = arity(kOperation) > 2 ? row_of(it.c, 0) : a;
      PYOPSO_ROLLED
      for (std::int32_t column = 0; column < it.columns; ++column) {
        cell(it.result + column) = operate<kOperation, double>(a[column], b[column], c[column]);
      }
    }
  }

  template <Operation kOperation>
  PYOPSO_RULE void total(const Instruction& it) const {
    const bool dots = it.form == Form::kDot;
    const bool scans = it.form == Form::kScan;
    std::int32_t result = it.result;
    PYOPSO_ROLLED
    for (std::int32_t row = 0; row < it.rows; ++row) {
      const Row a = row_of(it.a, row);
      const Row b = dots ? row_of(it.b, row) : a;
      double value = row_of(it.c, row)[0];
      PYOPSO_ROLLED
      for (std::int32_t column = 0; column < it.columns; ++column) {
        value = dots ? value + a[column] * b[column] : operate<kOperation>(value, a[column], 0.0);
        if (scans) cell(result++) = value;
      }
      if (!scans) cell(result++) = value;
    }
  }

  Tape tape_;
  Strided variables_;
  double* cells_;
  std::size_t stride_;
};

}  // namespace pyopso
