// Cheap problems of several kinds, for kinds.py. Each is evaluated for four points at once.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <numeric>
#include <random>
#include <vector>

namespace {

using V = double __attribute__((vector_size(32)));
using Point = std::vector<V>;
using Numbers = std::vector<double>;
constexpr double kPi = 3.141592653589793;
constexpr V kZero{};

template <class F>
V each(V x, F f) {
  for (int lane = 0; lane < 4; ++lane) x[lane] = f(x[lane]);
  return x;
}
V root(V x) {
  return each(x, [](double a) { return std::sqrt(a); });
}
V power_of_e(V x) {
  return each(x, [](double a) { return std::exp(a); });
}
V nearest(V x) { return (x + 0x1.8p52) - 0x1.8p52; }
V most(V a, V b) { return a > b ? a : b; }
V size(V x) { return most(x, -x); }
V square(V x) { return x * x; }
// cos 2 pi x
V wave(V x) {
  const V u = square(kPi * (x - nearest(x)));
  V sine = kZero + 1.0;
  for (const double k : {16, 14, 12, 10, 8, 6, 4, 2}) sine = 1.0 - sine * u * (1.0 / (k * (k + 1)));
  return 1.0 - 2.0 * u * sine * sine;
}
V cosine(V x) { return wave(x * (0.5 / kPi)); }
V sine(V x) { return wave(x * (0.5 / kPi) - 0.25); }

struct Random {
  double between(double low, double high) { return low + (high - low) * (bits() >> 11) * 0x1p-53; }
  double normal() {
    const double length = std::sqrt(-2.0 * std::log(between(1e-300, 1.0)));
    return length * std::cos(between(0.0, 2.0 * kPi));
  }
  Numbers several(int count, double low, double high) {
    Numbers numbers(count);
    for (double& number : numbers) number = between(low, high);
    return numbers;
  }
  std::mt19937_64 bits;
};

// ---- Basic functions. Each is 0 at the origin, and is made for variables within 100 of it. ----

enum Basic {
  kSphere,
  kEllipsoid,
  kCigar,
  kDiscus,
  kRidge,
  kRosenbrock,
  kRastrigin,
  kSteps,
  kAckley,
  kGriewank,
  kSchwefel,
  kLunacek,
  kSchaffer,
  kRipples,
  kCat,
  kBat,
  kFunnel,
  kLevy
};

V basic(Basic kind, const V* z, int n) {
  V a{}, b{}, c{};
  const double growth = kind == kEllipsoid && n > 1 ? std::pow(1e6, 1.0 / (n - 1)) : 1.0;
  double weight = 1.0;
  const auto over = [&](auto term) {
    for (int k = 0; k < n; ++k) term(k, z[k], z[k + 1 < n ? k + 1 : 0]);
  };
  const auto rastrigin = [](V y) { return y * y + 10.0 - 10.0 * wave(y); };
  const auto valley = [](V y, V next) { return 100.0 * square(y * y + 2.0 * y - next) + y * y; };
  switch (kind) {
    case kSphere:
    case kEllipsoid:
      over([&](int, V y, V) { a += weight * y * y, weight *= growth; });
      return a;
    case kCigar:
    case kDiscus:
      over([&](int k, V y, V) { a += ((k == 0) == (kind == kCigar) ? 1.0 : 1e6) * y * y; });
      return a;
    case kRidge:
      over([&](int k, V y, V) { (k == 0 ? a : b) += y * y; });
      return 0.01 * a + 10.0 * root(b);
    case kRosenbrock:
      over([&](int k, V y, V next) { a += k + 1 < n ? valley(0.02 * y, 0.02 * next) : kZero; });
      return a;
    case kRastrigin:
      over([&](int, V y, V) { a += rastrigin(0.0512 * y); });
      return a;
    case kSteps:
      over([&](int k, V y, V) { a += (1.0 + 100.0 * k / n) * square(nearest(0.1 * y)); });
      return 0.1 * a + 1e-4 * size(z[0]);
    case kAckley:
      over([&](int, V y, V) { a += y * y / n, b += wave(y) / n; });
      return 20.0 + std::exp(1.0) - 20.0 * power_of_e(-0.2 * root(a)) - power_of_e(b);
    case kGriewank:
      b += 1.0;
      over([&](int k, V y, V) { a += 0.009 * y * y, b *= cosine(6.0 / std::sqrt(k + 1.0) * y); });
      return 1.0 + a - b;
    case kSchwefel:
      over([&](int, V y, V) {
        const V u = 10.0 * y + 420.9687462275036;
        const V beyond = most(size(u) - 500.0, kZero);
        const V folded = 500.0 - (beyond - 500.0 * nearest(beyond * 0.002 - 0.5));
        const V w = beyond > 0.0 ? (u > 0.0 ? folded : -folded) : u;
        a += 418.9828872724338 - w * sine(root(size(w))) + square(0.01 * beyond) / n;
      });
      return a;
    case kLunacek: {
      const double s = 1.0 - 0.5 / (std::sqrt(n + 20.0) - 4.1), apart = 2.5 + std::sqrt(5.25 / s);
      over([&](int k, V y, V) {
        a += square(0.2 * y), b += square(0.2 * y + (k % 2 == 0 ? apart : -apart));
        c += 10.0 - 10.0 * wave(0.2 * (1.0 + 3.0 * k / n) * y);
      });
      return c - most(-a, -(1.0 * n + s * b));
    }
    case kSchaffer:
      over([&](int, V y, V next) {
        const V r = y * y + next * next;
        a += 0.5 - 0.5 * cosine(2.0 * root(r)) / square(1.0 + 0.001 * r);
      });
      return a;
    case kRipples:
      over([&](int, V y, V next) {
        const V r = root(root(y * y + next * next));
        a += r * (1.0 + square(sine(50.0 * root(r)))) / n;
      });
      return a * a;
    case kCat:
    case kBat:
      over([&](int, V y, V) { a += square(0.05 * y - 1.0), b += 0.05 * y - 1.0; });
      return root(kind == kCat ? root(size(a - 1.0 * n)) : size(a * a - b * b)) +
             (0.5 * a + b) / n + 0.5;
    case kFunnel:
      over([&](int, V y, V next) {
        const V u = valley(0.05 * y, 0.05 * next);
        a += u * u / 4000.0 + 1.0 - cosine(u);
      });
      return a;
    case kLevy:
      over([&](int, V y, V) { a += square(y / 4) * (1.0 + 10.0 * square(sine(kPi / 4 * y + 1))); });
      return a;
  }
  return a;
}

// Basic functions, each of an equal share of the variables, after a shift and a rotation in blocks.
struct Hybrid {
  Hybrid(std::vector<Basic> kinds, int dim, int block_size, Random& random)
      : parts(std::move(kinds)), block(block_size), shift(random.several(dim, -80, 80)), z(dim) {
    rows.resize(dim * block);
    for (int i = 0; i < dim; ++i) {
      double* row = &rows[i * block];
      std::generate_n(row, block, [&] { return random.normal(); });
      for (double* other = row - i % block * block; other <= row; other += block) {
        const double product = std::inner_product(row, row + block, other, 0.0);
        for (int k = 0; k < block; ++k)
          row[k] = other == row ? row[k] / std::sqrt(product) : row[k] - product * other[k];
      }
    }
    for (int i = 0; i < dim; ++i) stretch.push_back(random.between(1.0, 2.0));
  }
  V operator()(const V* x) {
    const int dim = z.size(), count = parts.size();
    moved.resize(dim);
    for (int k = 0; k < dim; ++k) moved[k] = (x[k] - shift[k]) * stretch[k];
    for (int i = 0; i < dim; ++i) {
      V sum{};
      const V* from = &moved[i / block * block];
      for (int k = 0; k < block; ++k) sum += rows[i * block + k] * from[k];
      z[i] = sum * 0.7;
    }
    V value{};
    for (int p = 0; p < count; ++p)
      value += basic(parts[p], &z[p * dim / count], (p + 1) * dim / count - p * dim / count);
    return value;
  }

  std::vector<Basic> parts;
  int block;
  Numbers shift, stretch, rows;
  Point z, moved;
};

struct Problem {
  // Writes the value, and then the constraints, which must be at most 0.
  std::function<void(const V* x, V* out)> function;
  Numbers low, high;
  // The least value known, and the errors that score 0 and 1.
  double minimum = 0.0, worst = 1e4, best = 1e-2;
  int constraints = 0, integers = 0;
};

template <class F>
Problem in_cube(int dim, double low, double high, F value) {
  return {[value](const V* x, V* out) mutable { *out = value(x); }, Numbers(dim, low),
          Numbers(dim, high)};
}
Problem scored(Problem problem, double minimum, double worst, double best) {
  problem.minimum = minimum, problem.worst = worst, problem.best = best;
  return problem;
}

// Each component rules near its own centre, and lies 100 higher than the one before.
Problem composite(const std::vector<std::pair<Basic, double>>& kinds, int dim, Random& random) {
  std::vector<Hybrid> parts;
  for (const auto& kind : kinds) parts.emplace_back(std::vector{kind.first}, dim, dim, random);
  return in_cube(dim, -100, 100, [=](const V* x) mutable {
    V sum{}, weights{};
    for (std::size_t p = 0; p < parts.size(); ++p) {
      V distance = kZero + 1e-100;
      for (int k = 0; k < dim; ++k) distance += square(x[k] - parts[p].shift[k]);
      const V weight = power_of_e(distance / (-200.0 * dim * (p + 1) * (p + 1))) / root(distance);
      sum += weight * (kinds[p].second * parts[p](x) + 100.0 * p), weights += weight;
    }
    return sum / weights;
  });
}

Problem rugged(int number, int dim, Random& random) {
  static const std::vector<std::vector<Basic>> hybrids = {
      {kRastrigin},
      {kSchwefel},
      {kLunacek},
      {kSchaffer},
      {kFunnel},
      {kCat},
      {kGriewank},
      {kRipples},
      {kAckley},
      {kDiscus, kRosenbrock, kRastrigin},
      {kEllipsoid, kSchwefel, kCigar},
      {kCigar, kRosenbrock, kLunacek},
      {kEllipsoid, kAckley, kRipples, kRastrigin},
      {kCigar, kBat, kRastrigin, kRosenbrock},
      {kSchaffer, kBat, kRosenbrock, kSchwefel},
      {kCat, kAckley, kFunnel, kSchwefel, kRastrigin},
      {kCigar, kRastrigin, kFunnel, kLevy, kSchaffer}};
  static const std::vector<std::vector<std::pair<Basic, double>>> composites = {
      {{kRosenbrock, 1}, {kEllipsoid, 1e-6}, {kRastrigin, 1}},
      {{kRastrigin, 1}, {kGriewank, 10}, {kSchwefel, 1}},
      {{kAckley, 10}, {kEllipsoid, 1e-6}, {kGriewank, 10}, {kRastrigin, 1}}};
  if (number >= 17) return composite(composites[number - 17], dim, random);
  return in_cube(dim, -100, 100, Hybrid(hybrids[number], dim, dim, random));
}

// One basic function. The first two have variables that act apart.
Problem plain(int number, int dim, Random& random) {
  constexpr Basic kinds[] = {kRastrigin, kSchwefel, kEllipsoid, kRosenbrock, kRastrigin, kRidge,
                             kSteps,     kRipples,  kFunnel,    kGriewank,   kLunacek,   kAckley};
  const int block = number < 2 ? 1 : std::gcd(dim, 40) < 10 ? dim : std::gcd(dim, 40);
  Hybrid function({kinds[number]}, dim, block, random);
  if (kinds[number] == kAckley) function.stretch = random.several(dim, 0.2, 0.6);
  return scored(in_cube(dim, -100, 100, function), 0.0, 1e4, 1e-4);
}

Problem smooth(int number, int dim, Random& random) {
  constexpr Basic kinds[] = {kSphere, kEllipsoid, kRosenbrock, kSteps,
                             kRidge,  kRipples,   kFunnel,     kRastrigin};
  return scored(in_cube(dim, -100, 100, Hybrid({kinds[number]}, dim, dim, random)), 0.0, 1e3, 1e-3);
}

// Lennard-Jones atoms, Morse atoms, and charges on a sphere.
Problem cluster(int number) {
  constexpr int sizes[] = {8, 10, 13, 15, 19, 10, 13, 22};
  constexpr double least[] = {-19.821489, -28.422532, -44.326801, -52.322627,
                              -72.659782, -27.473283, -42.439863, 185.287536};
  const int n = sizes[number];
  const auto energy = [=, p = Point(3 * n)](const V* x) mutable {
    V sum{};
    for (int i = 0; i < 3 * n; i += 3) {
      const V length = number < 7
                           ? kZero + 1.0
                           : root(square(x[i]) + square(x[i + 1]) + square(x[i + 2]) + 1e-30);
      for (int k = i; k < i + 3; ++k) p[k] = number < 7 ? x[k] : x[k] / length;
      for (int j = 0; j < i; j += 3) {
        const V r =
            square(p[i] - p[j]) + square(p[i + 1] - p[j + 1]) + square(p[i + 2] - p[j + 2]) + 1e-20;
        if (number < 5) {
          const V u = 1.0 / (r * r * r);
          sum += 4.0 * u * (u - 1.0);
        } else if (number < 7) {
          const V t = (1.0 - root(r)) * (6.0 / 256.0);
          V e =
              1.0 + t * (1.0 + t * (0.5 + t * (1.0 / 6.0 + t * (1.0 / 24.0 + t * (1.0 / 120.0)))));
          for (int k = 0; k < 8; ++k) e *= e;
          sum += e * (e - 2.0);
        } else {
          sum += 1.0 / root(r);
        }
      }
    }
    return sum;
  };
  const double edge = number % 2 == 0 ? 2.0 : 3.0;
  return scored(in_cube(3 * n, -edge, edge, energy), least[number], 10.0, 1e-3);
}

// Narrow ridges, kinks and penalties.
Problem design(int number, Random& random) {
  if (number == 0) {  // The parameters of a sound with nested frequency modulation.
    const auto sound = [](const V* x, double t) {
      const auto tone = [&](int k, V phase) { return x[k] * wave(t * x[k + 1] + phase - 0.25); };
      return tone(0, tone(2, tone(4, kZero) * (0.5 / kPi)) * (0.5 / kPi));
    };
    Point truth, heard;
    for (int k = 0; k < 6; ++k)
      truth.push_back(kZero + (k % 2 ? random.between(3, 6) : random.between(1, 2)));
    for (int t = 0; t < 40; ++t) heard.push_back(sound(truth.data(), t / 40.0));
    return scored(in_cube(6, -6.4, 6.4,
                          [=](const V* x) {
                            V sum{};
                            for (int t = 0; t < 40; ++t)
                              sum += square(sound(x, t / 40.0) - heard[t]);
                            return sum;
                          }),
                  0.0, 30.0, 0.03);
  }
  if (number == 1) {  // The largest sidelobe of a code of 16 phases.
    return scored(in_cube(16, 0, 1,
                          [](const V* x) {
                            V re[16], im[16], peak{};
                            for (int k = 0; k < 16; ++k)
                              re[k] = wave(x[k]), im[k] = wave(x[k] - 0.25);
                            for (int lag = 1; lag < 15; ++lag) {
                              V a{}, b{};
                              for (int k = lag; k < 16; ++k)
                                a += re[k] * re[k - lag] + im[k] * im[k - lag],
                                    b += im[k] * re[k - lag] - re[k] * im[k - lag];
                              peak = most(peak, a * a + b * b);
                            }
                            return root(peak);
                          }),
                  0.8, 1.5, 0.05);
  }
  if (number == 2 || number == 3) {  // Generators with valve points, and a penalty on the balance.
    const int n = number == 2 ? 7 : 14;
    const Numbers best = random.several(n, 60, 340), curve = random.several(n, 1e-3, 4e-3),
                  valve = random.several(n, number == 2 ? 0 : 100, number == 2 ? 30 : 300),
                  pitch = random.several(n, 0.035, 0.08);
    return scored(in_cube(n, 0, 400,
                          [=](const V* x) {
                            V cost{}, excess{};
                            for (int k = 0; k < n; ++k) {
                              const V y = x[k] - best[k];
                              cost +=
                                  8.0 * y + curve[k] * y * y + valve[k] * size(sine(pitch[k] * y)),
                                  excess += y;
                            }
                            return cost + 1e3 * size(excess);
                          }),
                  0.0, 1e3, 0.1);
  }
  if (number == 4) {  // Ten points in a square, as far apart as can be.
    return scored(in_cube(20, 0, 1,
                          [](const V* x) {
                            V gap = kZero - 9.0;
                            for (int i = 0; i < 20; i += 2)
                              for (int j = 0; j < i; j += 2)
                                gap = most(gap, -square(x[i] - x[j]) - square(x[i + 1] - x[j + 1]));
                            return -root(-gap);
                          }),
                  -0.4212795440, 0.2, 2e-4);
  }
  if (number == 5) {  // The largest error of a monic polynomial of degree 9.
    return scored(in_cube(9, -5, 5,
                          [](const V* x) {
                            V peak{};
                            for (int i = 0; i <= 36; ++i) {
                              static const Numbers nodes = [] {
                                Numbers all;
                                for (int k = 0; k <= 36; ++k) all.push_back(std::cos(kPi * k / 36));
                                return all;
                              }();
                              V y = kZero + 1.0;
                              for (int k = 0; k < 9; ++k) y = y * nodes[i] + x[k];
                              peak = most(peak, size(y));
                            }
                            return peak;
                          }),
                  1.0 / 256.0, 1.0, 1e-6);
  }
  // A chain of transfers, each of which must meet a moving body.
  const int n = number == 6 ? 12 : 22;
  const Numbers best = random.several(n, 0.1, 0.9), rate = random.several(n, 1, 4);
  return scored(in_cube(n, 0, 1,
                        [=](const V* x) {
                          V cost{}, time{};
                          for (int k = 0; k < n; k += 2) {
                            const V wait = x[k] - best[k], angle = x[k + 1] - best[k + 1];
                            time += wait;
                            cost += root(square(1.0 - wave(rate[k] * time)) +
                                         square(sine(rate[k + 1] * angle + 3.0 * time)) +
                                         0.3 * wait * wait);
                          }
                          return cost;
                        }),
                0.0, 10.0, 0.01);
}

// The textbooks' spring, pressure vessel, welded beam and speed reducer, and Himmelblau's problem.
Problem engineering(int number) {
  Problem p;
  if (number == 0) {
    p = {[](const V* x, V* g) {
           const V d = x[0], coil = x[1], d4 = square(d * d);
           g[0] = (x[2] + 2.0) * coil * d * d;
           g[1] = 1.0 - coil * coil * coil * x[2] / (71785.0 * d4);
           g[2] = (4.0 * coil * coil - d * coil) / (12566.0 * (coil * d * d * d - d4)) +
                  1.0 / (5108.0 * d * d) - 1.0;
           g[3] = 1.0 - 140.45 * d / (coil * coil * x[2]), g[4] = (d + coil) / 1.5 - 1.0;
         },
         {0.05, 0.25, 2},
         {2, 1.3, 15},
         0.012665232788,
         0,
         0,
         4};
  } else if (number == 1) {
    p = {[](const V* x, V* g) {
           const V shell = x[0] / 16.0, head = x[1] / 16.0, r = x[2], length = x[3];
           g[0] = 0.6224 * shell * r * length + 1.7781 * head * r * r +
                  shell * shell * (3.1661 * length + 19.84 * r);
           g[1] = 0.0193 * r - shell, g[2] = 0.00954 * r - head;
           g[3] = 1296000.0 - kPi * r * r * (length + 4.0 / 3.0 * r);
         },
         {1, 1, 10, 10},
         {99, 99, 200, 200},
         6059.714335,
         0,
         0,
         3,
         2};
  } else if (number == 2) {
    p = {[](const V* x, V* g) {
           const V h = x[0], l = x[1], t = x[2], b = x[3], r = root(l * l + square(h + t)) / 2.0;
           const V direct = 6000.0 / (std::sqrt(2.0) * h * l);
           const V twist = 6000.0 * (14.0 + l / 2.0) * r /
                           (std::sqrt(8.0) * h * l * (l * l / 12.0 + square(h + t) / 4.0));
           g[0] = 1.10471 * h * h * l + 0.04811 * t * b * (14.0 + l);
           g[1] = root(direct * direct + direct * twist * l / r + twist * twist) - 13600.0;
           g[2] = 504000.0 / (b * t * t) - 30000.0, g[3] = h - b,
           g[4] = 2.1952 / (t * t * t * b) - 0.25;
           g[5] =
               6000.0 - 4.013 * 30e6 / 1176.0 * t * b * b * b * (1.0 - t / 28.0 * std::sqrt(0.625));
         },
         {0.125, 0.1, 0.1, 0.1},
         {2, 10, 10, 2},
         1.724852309,
         0,
         0,
         5};
  } else if (number == 3) {
    p = {[](const V* x, V* g) {
           const V z = x[0], b = x[1], m = x[2], d1 = x[5], d2 = x[6];
           const auto cube = [](V y) { return y * y * y; };
           g[0] = 0.7854 * b * m * m * (3.3333 * z * z + 14.9334 * z - 43.0934) -
                  1.508 * b * (d1 * d1 + d2 * d2) + 7.4777 * (cube(d1) + cube(d2)) +
                  0.7854 * (x[3] * d1 * d1 + x[4] * d2 * d2);
           g[1] = 27.0 / (b * m * m * z) - 1.0, g[2] = 397.5 / (b * square(m * z)) - 1.0;
           g[3] = 1.93 * cube(x[3] / d1) / (m * z * d1) - 1.0,
           g[4] = 1.93 * cube(x[4] / d2) / (m * z * d2) - 1.0;
           g[5] = root(square(745.0 * x[3] / (m * z)) + 16.9e6) / (110.0 * cube(d1)) - 1.0;
           g[6] = root(square(745.0 * x[4] / (m * z)) + 157.5e6) / (85.0 * cube(d2)) - 1.0;
           g[7] = 5.0 * m / b - 1.0, g[8] = (1.5 * d1 + 1.9) / x[3] - 1.0,
           g[9] = (1.1 * d2 + 1.9) / x[4] - 1.0;
         },
         {17, 2.6, 0.7, 7.3, 7.3, 2.9, 5},
         {28, 3.6, 0.8, 8.3, 8.3, 3.9, 5.5},
         2994.471066,
         0,
         0,
         9,
         1};
  } else {  // A cantilever of five steps, each with a whole width and a real height.
    p = {[](const V* x, V* g) {
           g[0] = g[1] = kZero;
           for (int k = 0; k < 5; ++k) {
             const V b = x[k], h = x[5 + k];
             g[0] += 100.0 * b * h,
                 g[1] += 0.01 * (3 * (5 - k) * (4 - k) + 1) * 1e6 / (b * h * h * h);
             g[2 + k] = 3e7 * (5 - k) / (b * h * h) / 14000.0 - 1.0, g[7 + k] = h - 20.0 * b;
           }
           g[1] = g[1] / 2.7 - 1.0;
         },
         {1, 1, 1, 1, 1, 30, 30, 30, 30, 30},
         {5, 5, 5, 5, 5, 65, 65, 65, 65, 65},
         67862.12,
         0,
         0,
         11,
         5};
  }
  return scored(p, p.minimum, 0.1 * p.minimum, 1e-6 * p.minimum);
}

struct Instance {
  Problem problem;
  Random random;
  int noise;
  Point x, out;
};

}  // namespace

// `noise` is 0 for none, or else a factor, a factor with a heavy tail, or rare outliers.
extern "C" Instance* make(int family, int number, int dim, int seed, int noise) {
  Random random{std::mt19937_64(1000 * seed + number)};
  Problem problem = family == 0   ? rugged(number, dim, random)
                    : family == 1 ? plain(number, dim, random)
                    : family == 2 ? smooth(number, dim, random)
                    : family == 3 ? cluster(number)
                    : family == 4 ? design(number, random)
                                  : engineering(number);
  return new Instance{problem, random, noise, Point(problem.low.size()),
                      Point(1 + problem.constraints)};
}

// Writes the minimum, the two errors, the constraints, the integers, the variables and the bounds.
extern "C" void describe(const Instance* instance, double* out) {
  const Problem& p = instance->problem;
  for (const double number :
       {p.minimum, p.worst, p.best, 1.0 * p.constraints, 1.0 * p.integers, 1.0 * p.low.size()})
    *out++ = number;
  std::copy(p.high.begin(), p.high.end(), std::copy(p.low.begin(), p.low.end(), out));
}

extern "C" int evaluate_exactly(const double* points, size_t count, size_t dim, double* out,
                                Instance* instance) {
  for (size_t first = 0; first < count; first += 4) {
    for (size_t lane = 0; lane < 4; ++lane) {
      const double* row = points + std::min(first + lane, count - 1) * dim;
      for (size_t k = 0; k < dim; ++k) instance->x[k][lane] = row[k];
    }
    instance->problem.function(instance->x.data(), instance->out.data());
    for (size_t lane = 0; lane < 4 && first + lane < count; ++lane)
      for (const V& output : instance->out) *out++ = output[lane];
  }
  return 0;
}

extern "C" int evaluate(const double* points, size_t count, size_t dim, double* out,
                        Instance* instance) {
  evaluate_exactly(points, count, dim, out, instance);
  Random& random = instance->random;
  for (size_t row = 0; instance->noise != 0 && row < count; ++row) {
    double& value = out[row];
    if (instance->noise == 1) {
      value *= std::exp(random.normal());
    } else if (instance->noise == 2) {
      const double factor = random.between(0, 1);
      value *= factor * std::max(1.0, std::pow(1e9 / (value + 1e-99), random.between(0, 0.6)));
    } else if (random.between(0, 1) < 0.2) {
      value += std::max(-1000.0, std::tan(random.between(-kPi / 2, kPi / 2)));
    }
  }
  return 0;
}

extern "C" void destroy(Instance* instance) { delete instance; }
