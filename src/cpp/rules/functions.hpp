// The built-in test functions. To add one, write its struct and name it in `Functions`.
//
// `value(x, b)` reads coordinate j as x(j) and sums in coordinate order. Most follow
// Yao, Liu and Lin, "Evolutionary programming made faster".
#pragma once

#include "rules/elementary.hpp"

namespace pyopso {

// One operation of a tape on a block's numbers, of which `b` may be unused.
using BlockOperation = void (*)(const double* a, const double* b, double* result);
// A tape's instructions as machine code, for one block. It calls `operations` for the costly ones.
using MachineCode = void (*)(const double* constants, const std::int32_t* indices,
                             const double* block, double* cells, const BlockOperation* operations);

// A built-in function of a given dimension, or a tape, ready to evaluate.
struct Builtin {
  std::size_t function;  // Its place in `Functions`.
  std::size_t dim;
  const double* offset;  // Subtracted from each coordinate first.
  const double* table;   // Constants that the function asked for.
  std::size_t table_size;
  double sign;  // -1 to maximise.
  // The words of a tape, whose constants are the table. Null for a function of the list.
  const std::int32_t* tape = nullptr;
  std::size_t tape_size = 0;
  std::size_t outputs = 1;  // The numbers that it gives for a point. The first is its value.
  double cost = 0.0;        // Roughly the nanoseconds that a CPU takes for a point.
  bool uneven = false;      // Whether that depends on the point, so that it may be far more.
  MachineCode machine_code = nullptr;
  std::uint64_t stamp = 0;  // The same only for the same offset, table and tape.
};

// Past this cost, a batch may take so long that Ctrl-C must be able to cut it short.
constexpr double kCostlyPoint = 2e4;

inline bool is_costly(const Builtin& function) {
  return function.uneven || function.cost > kCostlyPoint;
}

// What is known about one variable of a function.
struct Known {
  double low, high;  // The usual bounds.
  double argmin;
  // No value below the minimum occurs while the variable stays in here.
  double safe_low = -kInfinity, safe_high = kInfinity;
};

enum class Table : std::uint8_t { kNone, kInverseRoots, kWells };

struct AnyDim {
  static constexpr std::size_t kMinDim = 1, kMaxDim = ~std::size_t{0};
  static constexpr Table kTable = Table::kNone;
  static constexpr double minimum(std::size_t /*dim*/) { return 0.0; }
};

template <std::size_t kDim>
struct FixedDim : AnyDim {
  static constexpr std::size_t kMinDim = kDim, kMaxDim = kDim;
};

// A function that is the sum of `Self::term` over the coordinates.
template <class Self>
struct Separable : AnyDim {
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    for (std::size_t j = 0; j < b.dim; ++j) sum += Self::term(x(j));
    return sum;
  }
};

struct Sphere : Separable<Sphere> {
  static constexpr const char* kName = "sphere";
  static constexpr Known known(std::size_t /*j*/) { return {-100, 100, 0}; }
  template <class F>
  static PYOPSO_RULE F term(F x) {
    return x * x;
  }
};

struct Schwefel222 : AnyDim {
  static constexpr const char* kName = "schwefel_2_22";
  static constexpr Known known(std::size_t /*j*/) { return {-10, 10, 0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    F product = splat<F>(1.0);
    for (std::size_t j = 0; j < b.dim; ++j) {
      const F size = magnitude(x(j));
      sum += size;
      product = size == 0.0 ? size : product * size;  // Zero even after an overflow.
    }
    return sum + product;
  }
};

struct Schwefel12 : AnyDim {
  static constexpr const char* kName = "schwefel_1_2";
  static constexpr Known known(std::size_t /*j*/) { return {-100, 100, 0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    F prefix = sum;
    for (std::size_t j = 0; j < b.dim; ++j) {
      prefix += x(j);
      sum += square(prefix);
    }
    return sum;
  }
};

struct Schwefel221 : AnyDim {
  static constexpr const char* kName = "schwefel_2_21";
  static constexpr Known known(std::size_t /*j*/) { return {-100, 100, 0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F largest = splat<F>(0.0);
    for (std::size_t j = 0; j < b.dim; ++j) {
      const F size = magnitude(x(j));
      largest = size >= 0.0 ? greatest(size, largest) : size;  // A NaN stays.
    }
    return largest;
  }
};

struct Rosenbrock : AnyDim {
  static constexpr const char* kName = "rosenbrock";
  static constexpr std::size_t kMinDim = 2;
  static constexpr Known known(std::size_t /*j*/) { return {-30, 30, 1}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    F here = x(0);
    for (std::size_t j = 1; j < b.dim; ++j) {
      const F next = x(j);
      sum += 100.0 * square(next - here * here) + square(here - 1.0);
      here = next;
    }
    return sum;
  }
};

struct Staircase : Separable<Staircase> {
  static constexpr const char* kName = "step";
  static constexpr Known known(std::size_t /*j*/) { return {-100, 100, 0}; }
  template <class F>
  static PYOPSO_RULE F term(F x) {
    return square(round_down(x + 0.5));
  }
};

struct Schwefel226 : Separable<Schwefel226> {
  static constexpr const char* kName = "schwefel_2_26";
  static constexpr double kDepth = 418.9828872724338;
  static constexpr Known known(std::size_t /*j*/) {
    return {-500, 500, 420.96874635998205, -525.096, 666.299};
  }
  static constexpr double minimum(std::size_t dim) { return -kDepth * static_cast<double>(dim); }
  template <class F>
  static PYOPSO_RULE F term(F x) {
    return -x * sine(root(magnitude(x)));
  }
};

struct Schwefel : Separable<Schwefel> {
  static constexpr const char* kName = "schwefel";
  static constexpr Known known(std::size_t j) { return Schwefel226::known(j); }
  template <class F>
  static PYOPSO_RULE F term(F x) {
    return Schwefel226::kDepth + Schwefel226::term(x);
  }
};

struct Rastrigin : Separable<Rastrigin> {
  static constexpr const char* kName = "rastrigin";
  static constexpr Known known(std::size_t /*j*/) { return {-5.12, 5.12, 0}; }
  template <class F>
  static PYOPSO_RULE F term(F x) {
    return x * x + 20.0 * sine_pi_squared(x);  // x^2 + 10 - 10 cos(2 pi x)
  }
};

struct Ackley : AnyDim {
  static constexpr const char* kName = "ackley";
  static constexpr Known known(std::size_t /*j*/) { return {-32, 32, 0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F squares = splat<F>(0.0);
    F ripples = squares;
    for (std::size_t j = 0; j < b.dim; ++j) {
      squares += square(x(j));
      ripples += sine_pi_squared(x(j));
    }
    const auto dim = static_cast<double>(b.dim);
    return 20.0 * (1.0 - exponential(-0.2 * root(squares / dim))) +
           2.718281828459045 * (1.0 - exponential(-2.0 * ripples / dim));
  }
};

struct Griewank : AnyDim {
  static constexpr const char* kName = "griewank";
  static constexpr Table kTable = Table::kInverseRoots;
  static constexpr Known known(std::size_t /*j*/) { return {-600, 600, 0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    F product = splat<F>(1.0);
    for (std::size_t j = 0; j < b.dim; ++j) {
      sum += square(x(j));
      product *= cosine(x(j) * b.table[j]);
    }
    return sum / 4000.0 + (1.0 - least(splat<F>(1.0), product));
  }
};

// u(x, a, 100, 4) of the two penalised functions.
template <class F>
PYOPSO_RULE F penalty(F x, double a) {
  return 100.0 * square(square(greatest(splat<F>(0.0), magnitude(x) - a)));
}

struct Penalized1 : AnyDim {
  static constexpr const char* kName = "penalized_1";
  static constexpr Known known(std::size_t /*j*/) { return {-50, 50, -1}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F here = 0.25 * (x(0) + 1.0);  // y - 1, whose squared sine is that of y.
    F sum = 10.0 * sine_pi_squared(here);
    F penalties = penalty(x(0), 10.0);
    for (std::size_t j = 1; j < b.dim; ++j) {
      const F next = 0.25 * (x(j) + 1.0);
      sum += square(here) * (1.0 + 10.0 * sine_pi_squared(next));
      penalties += penalty(x(j), 10.0);
      here = next;
    }
    return kPi / static_cast<double>(b.dim) * (sum + square(here)) + penalties;
  }
};

struct Penalized2 : AnyDim {
  static constexpr const char* kName = "penalized_2";
  static constexpr Known known(std::size_t /*j*/) { return {-50, 50, 1}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F here = x(0);
    F sum = sine_pi_squared(3.0 * here);
    F penalties = penalty(here, 5.0);
    for (std::size_t j = 1; j < b.dim; ++j) {
      const F next = x(j);
      sum += square(here - 1.0) * (1.0 + sine_pi_squared(3.0 * next));
      penalties += penalty(next, 5.0);
      here = next;
    }
    return 0.1 * (sum + square(here - 1.0) * (1.0 + sine_pi_squared(2.0 * here))) + penalties;
  }
};

struct Foxholes : FixedDim<2> {
  static constexpr const char* kName = "foxholes";
  static constexpr Known known(std::size_t j) {
    return {-65.536, 65.536, j == 0 ? -31.97833483565697 : -31.978334837300796};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return 0.9980038377944502; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    F sum = splat<F>(0.002);
    for (int row = 0; row < 5; ++row) {
      const F down = square(x(1) - 16.0 * (row - 2));
      for (int column = 0; column < 5; ++column) {
        const F across = square(x(0) - 16.0 * (column - 2));
        sum += 1.0 / ((5.0 * row + column + 1.0) + across * across * across + down * down * down);
      }
    }
    return 1.0 / sum;
  }
};

struct Kowalik : FixedDim<4> {
  static constexpr const char* kName = "kowalik";
  static constexpr Known known(std::size_t j) {
    constexpr double kArgmin[] = {0.1928334529825086, 0.19083623878262898, 0.12311729627785722,
                                  0.13576598998153694};
    return {-5, 5, kArgmin[j]};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return 0.00030748598780560644; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    const auto misfit = [&](double rate, double b) {
      return square(rate - x(0) * (b * b + b * x(1)) / (b * b + b * x(2) + x(3)));
    };
    return misfit(0.1957, 4.0) + misfit(0.1947, 2.0) + misfit(0.1735, 1.0) + misfit(0.16, 0.5) +
           misfit(0.0844, 0.25) + misfit(0.0627, 1.0 / 6) + misfit(0.0456, 0.125) +
           misfit(0.0342, 0.1) + misfit(0.0323, 1.0 / 12) + misfit(0.0235, 1.0 / 14) +
           misfit(0.0246, 0.0625);
  }
};

struct SixHumpCamel : FixedDim<2> {
  static constexpr const char* kName = "six_hump_camel";
  static constexpr Known known(std::size_t j) {
    return {-5, 5, j == 0 ? 0.08984201310031806 : -0.7126564030207396};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return -1.0316284534898774; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    const F a = square(x(0));
    const F b = square(x(1));
    return a * (4.0 + a * (a / 3.0 - 2.1)) + x(0) * x(1) + 4.0 * b * (b - 1.0);
  }
};

struct Branin : FixedDim<2> {
  static constexpr const char* kName = "branin";
  static constexpr Known known(std::size_t j) {
    return j == 0 ? Known{-5, 10, kPi} : Known{0, 15, 2.275};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return 1.25 / kPi; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    return square(x(1) - 5.1 / (4.0 * kPi * kPi) * square(x(0)) + 5.0 / kPi * x(0) - 6.0) +
           (10.0 - 1.25 / kPi) * cosine(x(0)) + 10.0;
  }
};

// Each well in the table is its width, then its centre. The bounds and the minimum depend on them.
struct Shekel : AnyDim {
  static constexpr const char* kName = "shekel";
  static constexpr Table kTable = Table::kWells;
  static constexpr Known known(std::size_t /*j*/) { return {0, 1, 0.5}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = splat<F>(0.0);
    for (const double* well = b.table; well < b.table + b.table_size; well += b.dim + 1) {
      F distance = splat<F>(well[0]);
      for (std::size_t j = 0; j < b.dim; ++j) distance += square(x(j) - well[j + 1]);
      sum -= 1.0 / distance;
    }
    return sum;
  }
};

struct Easom : FixedDim<2> {
  static constexpr const char* kName = "easom";
  static constexpr Known known(std::size_t /*j*/) { return {-100, 100, kPi}; }
  static constexpr double minimum(std::size_t /*dim*/) { return -1.0; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    return -cosine(x(0)) * cosine(x(1)) * exponential(-(square(x(0) - kPi) + square(x(1) - kPi)));
  }
};

struct Himmelblau : FixedDim<2> {
  static constexpr const char* kName = "himmelblau";
  static constexpr Known known(std::size_t j) { return {-5, 5, j == 0 ? 3.0 : 2.0}; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    return square(square(x(0)) + x(1) - 11.0) + square(x(0) + square(x(1)) - 7.0);
  }
};

struct HolderTable : FixedDim<2> {
  static constexpr const char* kName = "holder_table";
  static constexpr Known known(std::size_t j) {
    return j == 0 ? Known{-10, 10, 8.055023475736563, -10.05, 10.05}
                  : Known{-10, 10, 9.664590019241272, -11.4, 11.4};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return -19.208502567886732; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& /*b*/) {
    const F rim = magnitude(1.0 - root(square(x(0)) + square(x(1))) / kPi);
    return -magnitude(sine(x(0)) * cosine(x(1)) * exponential(rim));
  }
};

// From Bortolotti and Izzo. Its minimum lies on the first variable's lower bound.
struct Wave : AnyDim {
  static constexpr const char* kName = "wave";
  static constexpr Known known(std::size_t j) {
    return j == 0 ? Known{-10, 10, -10, -10} : Known{-10, 10, 0};
  }
  static constexpr double minimum(std::size_t /*dim*/) { return -1000.0; }
  template <class F, class X>
  static PYOPSO_RULE F value(const X& x, const Builtin& b) {
    F sum = square(x(0)) * x(0);
    for (std::size_t j = 1; j < b.dim; ++j) sum += square(x(j));
    return sum;
  }
};

template <class... Members>
struct FunctionList {
  static constexpr std::size_t kCount = sizeof...(Members);

  // Calls `visitor` with the function in that place.
  template <class Visitor>
  static void visit(std::size_t place, Visitor&& visitor) {
    std::size_t at = 0;
    ((at++ == place ? visitor(Members{}) : void()), ...);
  }
};

using Functions =
    FunctionList<Sphere, Schwefel222, Schwefel12, Schwefel221, Rosenbrock, Staircase, Schwefel226,
                 Schwefel, Rastrigin, Ackley, Griewank, Penalized1, Penalized2, Foxholes, Kowalik,
                 SixHumpCamel, Branin, Shekel, Easom, Himmelblau, HolderTable, Wave>;

}  // namespace pyopso
