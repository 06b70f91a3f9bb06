// Each instruction is one loop over its elements and over all the blocks, so that a formula of
// single numbers shares the cost of decoding it among many points.
#include "cpu/tape_kernels.hpp"

#include "cpu/bundle.hpp"
#include "rules/tape.hpp"

namespace pyopso::PYOPSO_ISA {
namespace {

using Step = std::ptrdiff_t;
constexpr auto kLanes = static_cast<Step>(kBlock);

// The memory of one run. The first two arrays go by Source.
struct Frame {
  const double* first[3];
  Step block_step[3];
  const std::int32_t* indices;
  double* cells;
  Step blocks;

  [[nodiscard]] PYOPSO_RULE Step cell_block_step() const { return block_step[2]; }
};

// What is known of an operand when a loop is compiled.
enum class Kind : std::uint8_t { kVarying, kConstant, kAny };

PYOPSO_RULE Kind kind_of(const Operand& operand) {
  if (operand.indexed != 0) return Kind::kAny;
  return operand.source == Source::kConstants ? Kind::kConstant : Kind::kVarying;
}

template <Kind kKind>
class Reader {
 public:
  PYOPSO_RULE Reader(const Frame& frame, const Operand& operand)
      : constant_(kKind == Kind::kAny ? operand.source == Source::kConstants
                                      : kKind == Kind::kConstant),
        indices_(kKind == Kind::kAny && operand.indexed != 0 ? frame.indices : nullptr),
        first_(frame.first[static_cast<int>(operand.source)]),
        block_step_(frame.block_step[static_cast<int>(operand.source)]),
        start_(operand.start),
        step_(operand.step),
        row_step_(operand.row_step) {}

  // `lane` is the first of the vector's lanes within the block.
  PYOPSO_RULE Vector operator()(Step block, Step row, Step column, Step lane) const {
    Step place = start_ + row * row_step_ + column * step_;
    if (indices_ != nullptr) place = indices_[place];
    if (constant_) return splat<Vector>(first_[place]);
    return load(first_ + block * block_step_ + place * kLanes + lane);
  }

  [[nodiscard]] PYOPSO_RULE double one(Step block, Step column, Step lane) const {
    Step place = start_ + column * step_;
    if (indices_ != nullptr) place = indices_[place];
    return constant_ ? first_[place] : first_[block * block_step_ + place * kLanes + lane];
  }

 private:
  bool constant_;
  const std::int32_t* indices_;
  const double* first_;
  Step block_step_, start_, step_, row_step_;
};

// Writes `element(block, column, lane)` for every column. With `kShort`, the element is so little
// code that a second copy of it, for instructions with one column, is worth having.
template <bool kShort, class Element>
PYOPSO_RULE void each_column(const Frame& frame, const Instruction& it, Element element) {
  const Step columns = it.columns;
  const Step blocks = frame.blocks;
  const Step block_step = frame.cell_block_step();
  double* const result = frame.cells + it.result * kLanes;
  const auto write = [&](Step block, Step column) __attribute__((always_inline)) {
    for (Step lane = 0; lane < kLanes; lane += kWidth) {
      store(result + block * block_step + column * kLanes + lane, element(block, column, lane));
    }
  };
  if (kShort && columns == 1) {
    for (Step block = 0; block < blocks; ++block) write(block, 0);
    return;
  }
  for (Step block = 0; block < blocks; ++block) {
    for (Step column = 0; column < columns; ++column) write(block, column);
  }
}

// An operand that the operation lacks was not checked, so it is never looked at.
template <Operation kOperation, Kind kA = Kind::kAny, Kind kB = Kind::kAny, Kind kC = Kind::kAny>
struct Operands {
  PYOPSO_RULE Operands(const Frame& frame, const Instruction& it)
      : a(frame, it.a),
        b(frame, arity(kOperation) > 1 ? it.b : it.a),
        c(frame, arity(kOperation) > 2 ? it.c : it.a) {}

  // `read(reader)` gives an operand's numbers.
  template <class Read>
  [[nodiscard]] PYOPSO_RULE auto result(Read read) const {
    const auto first = read(a);
    return operate<kOperation>(first, arity(kOperation) > 1 ? read(b) : first,
                               arity(kOperation) > 2 ? read(c) : first);
  }

  Reader<kA> a;
  Reader<kB> b;
  Reader<kC> c;
};

template <Operation kOperation, Kind... kKinds>
void map_kinds(const Frame& frame, const Instruction& it) {
  const Operands<kOperation, kKinds...> operands(frame, it);
  each_column<(sizeof...(kKinds) > 0)>(
      frame, it, [&](Step block, Step column, Step lane) __attribute__((always_inline)) {
        return operands.result([&](const auto& reader) __attribute__((always_inline)) {
          return reader(block, 0, column, lane);
        });
      });
}

// For arithmetic so cheap that telling constants from cells would show. It goes through the
// operands, and picks the loop that is compiled for their kinds.
template <Operation kOperation, Kind... kKinds>
PYOPSO_RULE void map_cheap(const Frame& frame, const Instruction& it) {
  constexpr int kKnown = sizeof...(kKinds);
  if constexpr (kKnown == arity(kOperation)) {
    map_kinds<kOperation, kKinds...>(frame, it);
  } else {
    const Kind kind = kind_of(kKnown == 0 ? it.a : kKnown == 1 ? it.b : it.c);
    if (kind == Kind::kVarying) return map_cheap<kOperation, kKinds..., Kind::kVarying>(frame, it);
    if constexpr (kKnown > 0 || arity(kOperation) == 2) {  // A product has its constant second.
      if (kind == Kind::kConstant) {
        return map_cheap<kOperation, kKinds..., Kind::kConstant>(frame, it);
      }
    }
    map_kinds<kOperation>(frame, it);
  }
}

constexpr int kBundleParts = 4;
constexpr int kColumnParts = kBlock / kWidth;
constexpr int kBundleColumns = kBundleParts / kColumnParts;

// The last bundle of each block may overlap the one before.
template <Operation kOperation, Kind kC>
void map_bundles(const Frame& frame, const Instruction& it) {
  const Operands<kOperation, Kind::kVarying, Kind::kConstant, kC> operands(frame, it);
  const Step last = it.columns - kBundleColumns;
  for (Step block = 0; block < frame.blocks; ++block) {
    double* const result = frame.cells + block * frame.cell_block_step() + it.result * kLanes;
    for (Step next = 0; next < last + kBundleColumns; next += kBundleColumns) {
      const Step column = next < last ? next : last;
      const auto values = operands.result([&](const auto& reader) __attribute__((always_inline)) {
        return bundle_of<kBundleParts>([&](int k) __attribute__((always_inline)) {
          return reader(block, 0, column + k / kColumnParts, k % kColumnParts * kWidth);
        });
      });
      for (int k = 0; k < kBundleParts; ++k) {
        store(result + column * kLanes + k * kWidth, values.parts[k]);
      }
    }
  }
}

// For long chains of operations, which run in bundles if their operands are of the usual kinds.
template <Operation kOperation>
PYOPSO_RULE void map_costly(const Frame& frame, const Instruction& it) {
  if (it.columns >= kBundleColumns && kind_of(it.a) == Kind::kVarying) {
    if constexpr (arity(kOperation) == 1) {
      return map_bundles<kOperation, Kind::kAny>(frame, it);
    } else if (kind_of(it.b) == Kind::kConstant && kind_of(it.c) == Kind::kConstant) {
      return map_bundles<kOperation, Kind::kConstant>(frame, it);
    } else if (kind_of(it.b) == Kind::kConstant && kind_of(it.c) == Kind::kVarying) {
      return map_bundles<kOperation, Kind::kVarying>(frame, it);
    }
  }
  map_kinds<kOperation>(frame, it);
}

template <Operation kOperation>
void map(const Frame& frame, const Instruction& it) {
  using O = Operation;
  if constexpr (kOperation >= O::kSin || kOperation == O::kLog || kOperation == O::kExpm1) {
    map_costly<kOperation>(frame, it);
  } else if constexpr (kOperation > O::kWhere ||
                       (kOperation >= O::kAdd && kOperation <= O::kDivide)) {
    map_cheap<kOperation>(frame, it);
  } else {
    map_kinds<kOperation>(frame, it);
  }
}

// Writes the last total of each row, or with `kScan` all of them. `next(total, block, row, column,
// lane)` gives the total after one more column.
template <bool kScan, class Next>
PYOPSO_RULE void each_row(const Frame& frame, const Instruction& it, Next next) {
  constexpr Step kParts = kLanes / kWidth;
  const Reader<Kind::kAny> start(frame, it.c);
  const Step rows = it.rows;
  const Step columns = it.columns;
  for (Step block = 0; block < frame.blocks; ++block) {
    double* result = frame.cells + block * frame.cell_block_step() + it.result * kLanes;
    for (Step row = 0; row < rows; ++row) {
      Vector totals[kParts];
      const auto write = [&]() __attribute__((always_inline)) {
        for (Step part = 0; part < kParts; ++part) store(result + part * kWidth, totals[part]);
        result += kLanes;
      };
      for (Step part = 0; part < kParts; ++part) totals[part] = start(block, row, 0, part * kWidth);
      for (Step column = 0; column < columns; ++column) {
        for (Step part = 0; part < kParts; ++part) {
          totals[part] = next(totals[part], block, row, column, part * kWidth);
        }
        if constexpr (kScan) write();
      }
      if constexpr (!kScan) write();
    }
  }
}

template <bool kScan, Operation kOperation, Kind kA = Kind::kAny>
void fold_kind(const Frame& frame, const Instruction& it) {
  const Reader<kA> a(frame, it.a);
  each_row<kScan>(frame, it, [&](Vector total, auto... at) __attribute__((always_inline)) {
    return operate<kOperation>(total, a(at...), Vector{});
  });
}

template <bool kScan>
void fold(const Frame& frame, const Instruction& it) {
  if (it.operation == Operation::kAdd && kind_of(it.a) == Kind::kVarying) {
    fold_kind<kScan, Operation::kAdd, Kind::kVarying>(frame, it);
  } else if (it.operation == Operation::kAdd) {
    fold_kind<kScan, Operation::kAdd>(frame, it);
  } else if (it.operation == Operation::kMultiply) {
    fold_kind<kScan, Operation::kMultiply>(frame, it);
  } else if (it.operation == Operation::kMinimum) {
    fold_kind<kScan, Operation::kMinimum>(frame, it);
  } else {
    fold_kind<kScan, Operation::kMaximum>(frame, it);
  }
}

template <Kind kA, Kind kB>
void dot_kinds(const Frame& frame, const Instruction& it) {
  const Reader<kA> a(frame, it.a);
  const Reader<kB> b(frame, it.b);
  each_row<false>(frame, it, [&](Vector total, auto... at) __attribute__((always_inline)) {
    return total + a(at...) * b(at...);
  });
}

void dot(const Frame& frame, const Instruction& it) {
  const bool varying = kind_of(it.a) == Kind::kVarying;
  if (varying && kind_of(it.b) == Kind::kVarying) {
    dot_kinds<Kind::kVarying, Kind::kVarying>(frame, it);
  } else if (varying && kind_of(it.b) == Kind::kConstant) {
    dot_kinds<Kind::kVarying, Kind::kConstant>(frame, it);
  } else {
    dot_kinds<Kind::kAny, Kind::kAny>(frame, it);
  }
}

// Each lane has an entry of its own, so these go lane by lane.
void move(const Frame& frame, const Instruction& it) {
  const Reader<Kind::kAny> a(frame, it.a);
  const Reader<Kind::kAny> b(frame, it.b);
  const Reader<Kind::kAny> c(frame, it.c);
  const auto source = static_cast<int>(it.b.source);
  const Step entry_step = it.b.source == Source::kConstants ? 1 : kLanes;
  const Step lane_step = it.b.source == Source::kConstants ? 0 : 1;
  for (Step block = 0; block < frame.blocks; ++block) {
    double* const result = frame.cells + block * frame.cell_block_step() + it.result * kLanes;
    const double* const table = frame.first[source] + block * frame.block_step[source];
    for (Step column = 0; column < it.columns; ++column) {
      for (Step lane = 0; lane < kLanes; ++lane) {
        const Step entry = entry_at(a.one(block, column, lane), it.rows);
        if (it.form == Form::kLoad) {
          result[column * kLanes + lane] =
              table[(it.b.start + entry) * entry_step + lane * lane_step];
        } else {
          const Step place = c.one(block, column, lane) != 0.0 ? entry : it.rows;
          result[place * kLanes + lane] = b.one(block, column, lane);
        }
      }
    }
  }
}

using Kernel = void (*)(const Frame&, const Instruction&);

// For machine code, which has only the plain arithmetic in line. Its factors are left out.
template <Operation kOperation>
void on_block(const double* a, const double* b, double* result) {
  using O = Operation;
  constexpr bool kScaled = kOperation >= O::kSin;
  if constexpr (kScaled || kOperation == O::kLog || kOperation == O::kExpm1 ||
                kOperation == O::kPower) {
    using Block = Bundle<Vector, kColumnParts>;
    const auto block_at = [](const double* first) __attribute__((always_inline)) {
      return bundle_of<kColumnParts>(
          [&](int k) __attribute__((always_inline)) { return load(first + k * kWidth); });
    };
    const Block one = splat<Block>(1.0);
    const Block values =
        operate<kOperation>(block_at(a), kOperation == O::kPower ? block_at(b) : one, one);
    for (int k = 0; k < kColumnParts; ++k) store(result + k * kWidth, values.parts[k]);
  } else {
    for (Step lane = 0; lane < kLanes; lane += kWidth) {
      const Vector first = load(a + lane);
      const Vector second = arity(kOperation) > 1 ? load(b + lane) : first;
      store(result + lane, operate<kOperation>(first, second, first));
    }
  }
}

// The kernels of each operation, in their order.
template <int kCount, int... kOperations>
struct Maps : Maps<kCount - 1, kCount - 1, kOperations...> {};

template <int... kOperations>
struct Maps<0, kOperations...> {
  static constexpr Kernel kKernels[] = {map<static_cast<Operation>(kOperations)>...};
  static constexpr BlockOperation kOnBlocks[] = {on_block<static_cast<Operation>(kOperations)>...};
};
using AllMaps = Maps<static_cast<int>(Operation::kCount)>;

PYOPSO_RULE Kernel kernel_of(const Instruction& it) {
  static constexpr Kernel kByForm[] = {nullptr, fold<false>, dot, fold<true>, move, move};
  return it.form == Form::kMap ? AllMaps::kKernels[static_cast<int>(it.operation)]
                               : kByForm[static_cast<int>(it.form)];
}

// Writes the turn for every point, and says whether any wants it.
bool begin_turn(const Frame& frame, const Instruction& head, std::int32_t turn) {
  const Reader<Kind::kAny> wanted(frame, head.a);
  bool any = false;
  each_column<false>(frame, {head.form, head.operation, 1, 1, head.result, {}, {}, {}},
                     [&](Step block, Step /*column*/, Step lane) __attribute__((always_inline)) {
                       any |= Lanes<Vector>::any_differ(wanted(block, 0, 0, lane), Vector{});
                       return splat<Vector>(turn);
                     });
  return any && turn < head.columns;
}

void interpret(const Frame& frame, const Instruction* it, const Instruction* end) {
  for (; it < end; ++it) {
    if (it->form != Form::kLoop) {
      kernel_of (*it)(frame, *it);
      continue;
    }
    for (std::int32_t turn = 0; begin_turn(frame, *it, turn); ++turn) {
      interpret(frame, it + 1, it + 1 + it->rows);
    }
    it += it->rows;
  }
}

}  // namespace

void run_tape_blocks(const Builtin& function, const double* blocks, std::size_t count,
                     double* cells, double* values) {
  const Tape tape = tape_of(function);
  const TapeHeader header = *tape.header;
  const Frame frame{{tape.constants, blocks, cells},
                    {0, header.dim * kLanes, header.cells * kLanes},
                    tape.indices,
                    cells,
                    static_cast<Step>(count)};
  if (function.machine_code == nullptr) {
    interpret(frame, tape.instructions, tape.instructions + header.instructions);
  } else {
    for (Step block = 0; block < frame.blocks; ++block) {
      function.machine_code(tape.constants, tape.indices, blocks + block * frame.block_step[1],
                            cells + block * frame.cell_block_step(), AllMaps::kOnBlocks);
    }
  }
  for (Step block = 0; block < frame.blocks; ++block, cells += frame.cell_block_step()) {
    for (Step output = 0; output < header.outputs; ++output, values += kLanes) {
      for (Step lane = 0; lane < kLanes; lane += kWidth) {
        const Vector value = load(cells + tape.outputs[output] * kLanes + lane);
        store(values + lane, plain_nan(function.sign * value));
      }
    }
  }
}

}  // namespace pyopso::PYOPSO_ISA
