#include "core/problem/tape_check.hpp"

#include <algorithm>

#include "core/base/error.hpp"
#include "core/problem/space.hpp"

namespace pyopso {
namespace {

constexpr std::int64_t kMaxTapeCells = std::int64_t{1} << 22;
constexpr std::int64_t kMaxTapeElements = std::int64_t{1} << 27;
// The turns that are expected of a loop which ends when its point is ready.
constexpr std::int32_t kUsualTurns = 50;

void require_of_tape(bool holds, const char* what) {
  if (!holds) refuse(Subject{"fun"}, "the tape is not valid: ", what);
}

// Nanoseconds for one element of one point.
double element_cost(const Instruction& it) {
  if (it.form == Form::kLoad || it.form == Form::kStore) return 0.5;
  if (it.form != Form::kMap) return 0.1;
  if (it.operation == Operation::kLogScale || it.operation == Operation::kFmod) return 20.0;
  if (it.operation == Operation::kPower || it.operation == Operation::kArctan2) return 2.0;
  const bool logs = it.operation >= Operation::kExpm1 && it.operation <= Operation::kLog10;
  return logs || it.operation >= Operation::kSin ? 0.6 : 0.06;
}

class TapeChecker {
 public:
  TapeChecker(const Tape& tape, std::size_t indices, std::size_t constants)
      : tape_(tape),
        indices_(static_cast<std::int64_t>(indices)),
        constants_(static_cast<std::int64_t>(constants)),
        written_(static_cast<std::size_t>(tape.header->cells)) {}

  // Checks the instructions from `it` up to `end`, which lie in `depth` loops.
  TapeCost check_all(const Instruction* it, const Instruction* end, int depth) {
    TapeCost cost;
    for (; it < end; ++it) {
      require_of_tape(it->form >= Form::kMap && it->form < Form::kCount, "an unknown form");
      require_of_tape(it->operation >= Operation::kCopy && it->operation < Operation::kCount,
                      "an unknown operation");
      require_of_tape(it->rows > 0 && it->columns > 0, "a bad shape");
      if (it->form != Form::kLoop) {
        const bool moves = it->form == Form::kLoad || it->form == Form::kStore;
        cost.nanoseconds +=
            0.2 + element_cost(*it) * static_cast<double>(moves ? check_move(*it) : check(*it));
        continue;
      }
      require_of_tape(depth < kMaxLoopDepth && it->rows < end - it, "a bad loop");
      take_result(*it, 1, 1);
      check_reads(it->a, 1, 1);
      write_result();
      const bool counted = it->a.source == Source::kConstants;
      const std::size_t before = order_.size();
      const TapeCost body = check_all(it + 1, it + 1 + it->rows, depth + 1);
      // The loop may not run at all, so what it alone writes stays unknown.
      for (; order_.size() > before; order_.pop_back()) written_[order_.back()] = 0;
      cost.nanoseconds +=
          body.nanoseconds * (counted ? it->columns : std::min(it->columns, kUsualTurns));
      cost.uneven = cost.uneven || body.uneven || !counted;
      it += it->rows;
    }
    return cost;
  }

  void check_place(Source source, std::int64_t place) const {
    const std::int64_t size = source == Source::kCells       ? tape_.header->cells
                              : source == Source::kVariables ? tape_.header->dim
                                                             : constants_;
    require_of_tape(place >= 0 && place < size, "an operand outside its source");
    require_of_tape(source != Source::kCells || written_[static_cast<std::size_t>(place)] != 0,
                    "a cell is read before it is written");
  }

 private:
  // These two give the number of elements.
  std::int64_t check(const Instruction& it) {
    const bool totals = it.form != Form::kMap;
    require_of_tape(totals || it.rows == 1, "a bad shape");
    require_of_tape(!totals || folds(it.operation), "an operation that cannot be folded");
    const std::int64_t elements = std::int64_t{it.rows} * it.columns;
    take_result(it, totals && it.form != Form::kScan ? it.rows : elements, elements);
    const int operands = totals ? 1 : arity(it.operation);
    check_reads(it.a, it.rows, it.columns);
    if (operands > 1 || it.form == Form::kDot) check_reads(it.b, it.rows, it.columns);
    if (operands > 2) check_reads(it.c, it.rows, it.columns);
    if (totals) check_reads(it.c, it.rows, 1, it.rows == 1);
    write_result();
    return elements;
  }

  std::int64_t check_move(const Instruction& it) {
    const bool loads = it.form == Form::kLoad;
    take_result(it, loads ? it.columns : std::int64_t{it.rows} + 1, it.columns);
    check_reads(it.a, 1, it.columns);
    check_reads(it.c, 1, it.columns);
    if (!loads) {
      check_reads(it.b, 1, it.columns);
      return it.columns;
    }
    require_of_tape(it.b.indexed == 0 && it.b.step == 1, "a table with gaps");
    const bool constant = it.b.source == Source::kConstants;  // Then its ends tell all.
    if (constant) check_place(Source::kConstants, std::int64_t{it.b.start} + it.rows - 1);
    if (!constant) count(it.rows);
    check_reads(it.b, 1, constant ? 1 : it.rows);
    write_result();
    return it.columns;
  }

  void count(std::int64_t elements) {
    elements_ += elements;
    require_of_tape(elements_ <= kMaxTapeElements, "it has over 2^27 operations");
  }

  // The kernels may take the elements in any order, so no operand may lie in the result.
  void take_result(const Instruction& it, std::int64_t size, std::int64_t elements) {
    count(elements);
    result_ = it.result;
    result_end_ = it.result + size;
    require_of_tape(result_ >= 0 && result_end_ <= tape_.header->cells,
                    "a result outside its cells");
  }

  void write_result() {
    for (auto place = static_cast<std::uint32_t>(result_); place < result_end_; ++place) {
      if (written_[place] == 0) order_.push_back(place);
      written_[place] = 1;
    }
  }

  void check_reads(const Operand& operand, std::int64_t rows, std::int64_t columns,
                   bool may_be_result = false) const {
    require_of_tape(operand.source >= Source::kConstants && operand.source <= Source::kCells,
                    "an unknown source");
    for (std::int64_t row = 0; row < rows; ++row) {
      for (std::int64_t column = 0; column < columns; ++column) {
        std::int64_t place = operand.start + row * operand.row_step + column * operand.step;
        if (operand.indexed != 0) {
          require_of_tape(place >= 0 && place < indices_, "an operand outside its indices");
          place = tape_.indices[place];
        }
        check_place(operand.source, place);
        require_of_tape(may_be_result || operand.source != Source::kCells || place < result_ ||
                            place >= result_end_,
                        "a result overlaps an operand");
      }
    }
  }

  Tape tape_;
  std::int64_t indices_, constants_, elements_ = 0, result_ = 0, result_end_ = 0;
  std::vector<unsigned char> written_;
  std::vector<std::uint32_t> order_;  // The written cells, as they were first written.
};

}  // namespace

TapeCost check_tape(const std::vector<std::int32_t>& words, const std::vector<double>& constants) {
  require_of_tape(words.size() >= kHeaderWords, "it has no header");
  require_of_tape(std::max(words.size(), constants.size()) <= std::size_t{1} << 30,
                  "it has over 2^30 words or constants");
  const auto& header = *reinterpret_cast<const TapeHeader*>(words.data());
  if (header.version != kTapeVersion) {
    refuse(Subject{"fun"}, "the tape has version ", header.version, ", but this pyopso reads ",
           kTapeVersion);
  }
  require_of_tape(header.dim > 0 && static_cast<std::size_t>(header.dim) <= kMaxDim,
                  "a bad number of variables");
  require_of_tape(header.cells > 0 && header.cells <= kMaxTapeCells,
                  "it must have from 1 to 2^22 cells");
  require_of_tape(header.instructions > 0 && header.outputs > 0 && header.outputs <= kMaxTapeCells,
                  "it needs an instruction, and from 1 to 2^22 outputs");
  const std::size_t fixed = kHeaderWords + kInstructionWords * header.instructions + header.outputs;
  require_of_tape(fixed <= words.size(), "it is cut short");

  Builtin function{};
  function.tape = words.data();
  function.table = constants.data();
  const Tape tape = tape_of(function);
  TapeChecker checker(tape, words.size() - fixed, constants.size());
  const TapeCost cost =
      checker.check_all(tape.instructions, tape.instructions + header.instructions, 0);
  for (std::int32_t at = 0; at < header.outputs; ++at) {
    checker.check_place(Source::kCells, tape.outputs[at]);
  }
  return cost;
}

}  // namespace pyopso
