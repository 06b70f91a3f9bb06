#include "cpu/swarm_kernels.hpp"

#include "cpu/bundle.hpp"
#include "rules/cooperation.hpp"
#include "rules/order.hpp"

namespace pyopso::PYOPSO_ISA {
namespace {

// Where coordinate 0 of a slot lies, counted from the group's first.
PYOPSO_RULE std::size_t at(std::size_t slot, std::size_t width) {
  return slot / kBlock * kBlock * width + slot % kBlock;
}

// Sets every position and velocity in the blocks by `place(x, v, axis, id, j)`.
template <class Place>
PYOPSO_RULE void place_all(const SwarmView& view, std::size_t begin, std::size_t end, Place place) {
  for (std::size_t slot = begin * kBlock; slot < end * kBlock; slot += kWidth) {
    const VectorBits id = counting_from(view.first_id + slot);
    for (std::size_t j = 0, k = at(slot, view.width); j < view.width; ++j, k += kBlock) {
      Vector x;
      Vector v;
      place(x, v, view.axes[j], id, j);
      store(view.position + k, x);
      store(view.velocity + k, v);
    }
  }
}

void launch_blocks(const SwarmView& view, const Launch& how, std::size_t begin, std::size_t end) {
  place_all(view, begin, end,
            [&](Vector& x, Vector& v, const Axis& axis, VectorBits id, std::size_t j) {
              launch(x, v, axis, how, id, view.base_id, view.size, j);
            });
}

void scatter_blocks(const SwarmView& view, const double* context, std::uint64_t key,
                    std::size_t begin, std::size_t end) {
  place_all(view, begin, end,
            [&](Vector& x, Vector& v, const Axis& axis, VectorBits id, std::size_t j) {
              scatter(x, v, context[j], axis, key, id, j, view.width);
            });
}

// `output_at` and `pulls_of`, to the same bits. AVX2 has no 64-bit product, but one 32-bit product
// gives both cross terms. The fused step rounds once, as the rule does after an exact subtraction.
#if defined(__AVX2__) && !defined(__AVX512F__)
PYOPSO_RULE VectorBits times(VectorBits z, std::uint64_t factor) {
  const auto each = [](std::uint64_t word) { return (__m256i)(VectorBits{} + word); };
  const auto cross = (VectorBits)_mm256_mullo_epi32((__m256i)z, each(factor << 32 | factor >> 32));
  return (VectorBits)_mm256_mul_epu32((__m256i)z, each(factor)) +
         ((cross << 32) + (cross & 0xffffffff00000000ULL));
}

PYOPSO_RULE VectorBits draw_at(VectorBits state) {
  state = times(state ^ (state >> 30), 0xbf58476d1ce4e5b9ULL);
  state = times(state ^ (state >> 27), 0x94d049bb133111ebULL);
  return state ^ (state >> 31);
}

PYOPSO_RULE Pulls<Vector> pulls_from(const Motion& motion, VectorBits draw) {
  const VectorBits exponent = VectorBits{} + to_bits(0x1p20);
  const auto pull = [](double coefficient, VectorBits offset_unit) {
    return _mm256_fmsub_pd((Vector)offset_unit, splat<Vector>(coefficient),
                           splat<Vector>(coefficient * 0x1p20));
  };
  return {
      pull(motion.cognitive, draw >> 32 | exponent),
      pull(motion.social, (VectorBits)_mm256_blend_epi32((__m256i)draw, (__m256i)exponent, 0xaa))};
}
#else
PYOPSO_RULE VectorBits draw_at(VectorBits state) { return output_at(state); }

PYOPSO_RULE Pulls<Vector> pulls_from(const Motion& motion, VectorBits draw) {
  return pulls_of<Vector>(motion, draw);
}
#endif

// The arguments come by value so that no store can seem to change them.
//
// Hashing the particle, hashing the coordinate and moving it form a chain too long for a CPU to
// overlap with the next, so each hash is begun a step before it is needed.
template <bool kPlain, bool kOneDraw, bool kLeader>
void move_blocks(const SwarmView view, const Motion motion, std::size_t begin, std::size_t end) {
  const auto first_state = [&](std::size_t slot) {
    return seek(branch(motion.velocity_key, counting_from(view.first_id + slot)), std::uint64_t{0});
  };
  VectorBits state = first_state(begin * kBlock);
  VectorBits next_state = first_state(begin * kBlock + kWidth);
  VectorBits draw = draw_at(state);
  for (std::size_t slot = begin * kBlock; slot < end * kBlock; slot += kWidth) {
    const VectorBits id = counting_from(view.first_id + slot);
    const double* guides[kWidth] = {};
    for (std::size_t lane = 0; !kLeader && lane < kWidth; ++lane) {
      guides[lane] =
          view.best_position + at(view.guides[slot + lane] - view.first_slot, view.width);
    }
    const std::size_t first = at(slot, view.width);
    const auto move = [&](std::size_t j, VectorBits own_draw) __attribute__((always_inline)) {
      const std::size_t k = first + j * kBlock;
      const Vector guide = kLeader ? splat<Vector>(view.leader[j]) : gather(guides, j * kBlock);
      Vector x = load(view.position + k);
      Vector v = load(view.velocity + k);
      move_coordinate<kPlain>(x, v, load(view.best_position + k), guide,
                              pulls_from(motion, own_draw), view.axes[j], motion, id, j);
      store(view.position + k, x);
      store(view.velocity + k, v);
    };
    for (std::size_t j = 0; j + 1 < view.width; ++j) {
      const VectorBits own_draw = draw;
      if constexpr (!kOneDraw) draw = draw_at(state += kGolden);
      move(j, own_draw);
    }
    const VectorBits last_draw = draw;
    draw = draw_at(state = next_state);
    next_state = first_state(slot + 2 * kWidth);
    move(view.width - 1, last_draw);
  }
}

void move_any(const SwarmView& view, const Motion& motion, std::size_t begin, std::size_t end) {
  using Move = void (*)(SwarmView, Motion, std::size_t, std::size_t);
  static constexpr Move kMoves[2][2][2] = {
      {{move_blocks<false, false, false>, move_blocks<false, false, true>},
       {move_blocks<false, true, false>, move_blocks<false, true, true>}},
      {{move_blocks<true, false, false>, move_blocks<true, false, true>},
       {move_blocks<true, true, false>, move_blocks<true, true, true>}}};
  kMoves[is_plain(motion)][motion.draws_per_particle][view.leader != nullptr](view, motion, begin,
                                                                              end);
}

void commit_blocks(const SwarmView& view, double tolerance, std::size_t begin, std::size_t end) {
  const std::size_t width = view.width;
  for (std::size_t slot = begin * kBlock; slot < end * kBlock; slot += kWidth) {
    const Vector value = load(view.value + slot);
    const Vector violation = load(view.violation + slot);
    const Vector best_value = load(view.best_value + slot);
    const Vector best_violation = load(view.best_violation + slot);
    const Vector kept = better(best_value, best_violation, value, violation, tolerance)
                            ? splat<Vector>(1.0)
                            : splat<Vector>(0.0);
    // For a narrow block, a branch that guesses wrong costs more than the copy.
    if (width > 8 && !Lanes<Vector>::any_less(kept, splat<Vector>(1.0))) continue;
    store(view.best_value + slot, kept > 0.0 ? best_value : value);
    store(view.best_violation + slot, kept > 0.0 ? best_violation : violation);
    const double* x = view.position + at(slot, width);
    double* best = view.best_position + at(slot, width);
    for (std::size_t k = 0; k < width * kBlock; k += kBlock) {
      store(best + k, kept > 0.0 ? load(best + k) : load(x + k));
    }
  }
}

template <class Function>
void evaluate_with(const Builtin& function, const double* blocks, std::size_t count,
                   double* values) {
  const Builtin b = function;
  for (std::size_t slot = 0; slot < count * kBlock; slot += kWidth) {
    const double* first = blocks + at(slot, b.dim);
    const auto x = [&](std::size_t j) { return load(first + j * kBlock) - b.offset[j]; };
    store(values + slot, b.sign * Function::template value<Vector>(x, b));
  }
}

// For the functions that a bundle can run, the chains of a whole block overlap.
template <class Function>
void evaluate_bundled(const Builtin& function, const double* blocks, std::size_t count,
                      double* values) {
  constexpr int kParts = kBlock / kWidth;
  const Builtin b = function;
  for (std::size_t block = 0; block < count; ++block, blocks += kBlock * b.dim, values += kBlock) {
    const auto x = [&](std::size_t j) __attribute__((always_inline)) {
      return bundle_of<kParts>([&](int k) __attribute__((always_inline)) {
        return load(blocks + j * kBlock + k * kWidth) - b.offset[j];
      });
    };
    const auto value = Function::template value<Bundle<Vector, kParts>>(x, b);
    for (int k = 0; k < kParts; ++k) store(values + k * kWidth, b.sign * value.parts[k]);
  }
}

using Evaluate = void (*)(const Builtin&, const double*, std::size_t, double*);
template <class Function>
constexpr Evaluate kEvaluator = evaluate_with<Function>;
template <>
constexpr Evaluate kEvaluator<Sphere> = evaluate_bundled<Sphere>;
template <>
constexpr Evaluate kEvaluator<Rastrigin> = evaluate_bundled<Rastrigin>;
template <>
constexpr Evaluate kEvaluator<Ackley> = evaluate_bundled<Ackley>;

template <class... Members>
void evaluate_among(FunctionList<Members...> /*list*/, const Builtin& function,
                    const double* blocks, std::size_t count, double* values) {
  static constexpr Evaluate kEvaluators[] = {kEvaluator<Members>...};
  kEvaluators[function.function](function, blocks, count, values);
}

void evaluate_blocks(const Builtin& function, const double* blocks, std::size_t count,
                     double* values) {
  evaluate_among(Functions{}, function, blocks, count, values);
}

// to[c * to_step + r] = from[r * from_step + c] for a matrix of any size.
PYOPSO_RULE void transpose(const double* from, std::size_t from_step, std::size_t rows,
                           std::size_t columns, double* to, std::size_t to_step) {
  if (rows < kWidth || columns < kWidth) {
    for (std::size_t r = 0; r < rows; ++r) {
      for (std::size_t c = 0; c < columns; ++c) to[c * to_step + r] = from[r * from_step + c];
    }
    return;
  }
  // The last tile in each direction overlaps the one before.
  for (std::size_t row = 0; row < rows; row += kWidth) {
    const std::size_t r = row + kWidth <= rows ? row : rows - kWidth;
    for (std::size_t column = 0; column < columns; column += kWidth) {
      const std::size_t c = column + kWidth <= columns ? column : columns - kWidth;
      transpose_tile(from + r * from_step + c, from_step, to + c * to_step + r, to_step);
    }
  }
}

void to_rows(const double* block, std::size_t width, double* rows) {
  transpose(block, kBlock, width, kBlock, rows, width);
}

void to_block(const double* rows, std::size_t width, double* block) {
  transpose(rows, width, kBlock, width, block, kBlock);
}

std::size_t least_of(const double* values, std::size_t count, std::size_t* failures) {
  // NOLINTBEGIN(misc-redundant-expression): x == x is the test for NaN that vectors have too
  const std::size_t whole = count / kWidth * kWidth;
  Vector lows = splat<Vector>(kInfinity);
  Vector nans = splat<Vector>(0.0);
  for (std::size_t i = 0; i < whole; i += kWidth) {
    const Vector x = load(values + i);
    lows = least(x, lows);
    nans = x == x ? nans : nans + 1.0;
  }
  double low = kInfinity;
  for (std::size_t lane = 0; lane < kWidth; ++lane) low = least(lows[lane], low);
  if (Lanes<Vector>::any_less(splat<Vector>(0.0), nans)) {
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      *failures += static_cast<std::size_t>(nans[lane]);
    }
  }
  for (std::size_t i = whole; i < count; ++i) {
    low = least(values[i], low);
    *failures += values[i] == values[i] ? 0 : 1;
  }
  // NOLINTEND(misc-redundant-expression)
  for (std::size_t i = 0; i < whole; i += kWidth) {
    const unsigned lanes = lanes_equal(load(values + i), splat<Vector>(low));
    if (lanes != 0) return i + static_cast<std::size_t>(__builtin_ctz(lanes));
  }
  for (std::size_t i = whole; i < count; ++i) {
    if (values[i] == low) return i;
  }
  return 0;
}

template <bool kNormal>
void fill_draws(std::uint64_t key, std::size_t count, double* first, double* second) {
  fill_rows<kNormal, Vector>(counting_from(0), key, count, first, second);
}

}  // namespace

const SwarmKernels kSwarmKernels = {launch_blocks,   move_any,
                                    commit_blocks,   scatter_blocks,
                                    evaluate_blocks, run_tape_blocks,
                                    to_rows,         to_block,
                                    least_of,        {fill_draws<false>, fill_draws<true>}};

}  // namespace pyopso::PYOPSO_ISA
