// Several vectors as one lane type.
//
// A long chain of dependent operations fills a CPU's scheduler before the next chain can start. A
// rule that runs on a bundle takes each step for all its vectors in turn, so their chains overlap.
// Such a rule must write `pick` for `?:`, which no class can have.
#pragma once

#include "cpu/vector.hpp"

namespace pyopso {
namespace {  // NOLINT(misc-anonymous-namespace-in-header): each instruction set has its own

template <class Part, int kParts>
struct Bundle {
  Part parts[kParts];
};

// The bundle of `make(k)` for each part k.
template <int kParts, class Make>
PYOPSO_RULE auto bundle_of(Make make) {
  Bundle<decltype(make(0)), kParts> bundle;
#pragma GCC unroll 8
  for (int k = 0; k < kParts; ++k) bundle.parts[k] = make(k);
  return bundle;
}

// A scalar as a vector's own element type, which Clang demands of one that is not a literal.
PYOPSO_RULE double element(double x) { return x; }
template <class Whole>
PYOPSO_RULE std::uint64_t element(Whole x) {
  return static_cast<std::uint64_t>(x);
}

#define PYOPSO_EACH_PART(expression) \
  bundle_of<kParts>([&](int k) __attribute__((always_inline)) { return expression; })

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is an operator
#define PYOPSO_BUNDLE_OPERATOR(op)                                                       \
  template <class A, class B, int kParts>                                                \
  PYOPSO_RULE auto operator op(const Bundle<A, kParts>& a, const Bundle<B, kParts>& b) { \
    return PYOPSO_EACH_PART(a.parts[k] op b.parts[k]);                                   \
  }                                                                                      \
  template <class A, class Scalar, int kParts>                                           \
  PYOPSO_RULE auto operator op(const Bundle<A, kParts>& a, const Scalar& b) {            \
    return PYOPSO_EACH_PART(a.parts[k] op element(b));                                   \
  }                                                                                      \
  template <class Scalar, class B, int kParts>                                           \
  PYOPSO_RULE auto operator op(const Scalar& a, const Bundle<B, kParts>& b) {            \
    return PYOPSO_EACH_PART(element(a) op b.parts[k]);                                   \
  }
// NOLINTEND(bugprone-macro-parentheses)

PYOPSO_BUNDLE_OPERATOR(+)
PYOPSO_BUNDLE_OPERATOR(-)
PYOPSO_BUNDLE_OPERATOR(*)
PYOPSO_BUNDLE_OPERATOR(/)
PYOPSO_BUNDLE_OPERATOR(&)
PYOPSO_BUNDLE_OPERATOR(|)
PYOPSO_BUNDLE_OPERATOR(^)
PYOPSO_BUNDLE_OPERATOR(<<)
PYOPSO_BUNDLE_OPERATOR(>>)
PYOPSO_BUNDLE_OPERATOR(<)
PYOPSO_BUNDLE_OPERATOR(>)
PYOPSO_BUNDLE_OPERATOR(==)
PYOPSO_BUNDLE_OPERATOR(!=)
#undef PYOPSO_BUNDLE_OPERATOR

template <int kParts>
PYOPSO_RULE void operator+=(Bundle<Vector, kParts>& a, const Bundle<Vector, kParts>& b) {
  a = a + b;
}

template <class Mask, int kParts>
PYOPSO_RULE Bundle<Vector, kParts> pick(const Bundle<Mask, kParts>& mask, Bundle<Vector, kParts> a,
                                        Bundle<Vector, kParts> b) {
  return PYOPSO_EACH_PART(mask.parts[k] ? a.parts[k] : b.parts[k]);
}

// Rules go lane by lane only for rare arguments. Inlined, that would keep their results in memory.
template <class Function>
[[gnu::cold, gnu::noinline]] Vector each_lane(Vector a, Vector b, Function function) {
  return Lanes<Vector>::each(a, b, function);
}

}  // namespace

template <int kParts>
struct Lanes<Bundle<Vector, kParts>> {
  using F = Bundle<Vector, kParts>;
  using Bits = Bundle<VectorBits, kParts>;
  using One = Lanes<Vector>;

  static PYOPSO_RULE F splat(double x) { return PYOPSO_EACH_PART((void(k), One::splat(x))); }
  static PYOPSO_RULE F min(F a, F b) { return PYOPSO_EACH_PART(One::min(a.parts[k], b.parts[k])); }
  static PYOPSO_RULE F max(F a, F b) { return PYOPSO_EACH_PART(One::max(a.parts[k], b.parts[k])); }
  static PYOPSO_RULE F sqrt(F x) { return PYOPSO_EACH_PART(One::sqrt(x.parts[k])); }
  static PYOPSO_RULE F nearest(F x) { return PYOPSO_EACH_PART(One::nearest(x.parts[k])); }

  static PYOPSO_RULE bool any_less(F a, F b) {
    bool found = false;
    for (int k = 0; k < kParts; ++k) found |= One::any_less(a.parts[k], b.parts[k]);
    return found;
  }

  template <class Function>
  static PYOPSO_RULE F each(F a, F b, Function function) {
    return PYOPSO_EACH_PART(each_lane(a.parts[k], b.parts[k], function));
  }
};

#undef PYOPSO_EACH_PART

}  // namespace pyopso
