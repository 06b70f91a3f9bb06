// Damages checkpoints, repairs their checksums, and runs whatever still loads. Each must be refused
// or go on inside its bounds. Usage: fuzz_checkpoints MUTANTS_PER_CASE [SEED]
#include <unistd.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <random>
#include <string>

#include "core/base/checksum.hpp"
#include "pyopso.h"

namespace {

using pyopso::Bytes;
using Handle = std::unique_ptr<pyopso_optimizer, decltype(&pyopso_destroy)>;

constexpr std::size_t kDim = 4;

struct Case {
  const char* options;
  bool constrained = false, integral = false, binary = false;
  // The option that joins the last three variables, if any.
  const char* joined = nullptr;
  enum { kValue, kResiduals, kTwoObjectives } gives = kValue;
  // A case whose steps are slow gets so many times fewer mutants.
  std::size_t slowness = 1;
};

constexpr std::array<Case, 31> kCases = {{
    {"method=pso particles=5 maxiter=30"},
    {"topology=knn neighbors=3 particles=6 boundary=reflect maxiter=30", true, true},
    {"topology=random particles=6 boundary=wrap patience=20 maxfev=150"},
    {"islands=2 particles=6 sync_every=3 boundary=random maxiter=30"},
    {"method=pso particles=4 polish=1 maxiter=2"},
    {"method=pso particles=4 polish=1 maxiter=2", true},
    {"groups=2 particles=8 maxiter=30"},
    {"groups=4 particles=8 polish=1 maxiter=4"},
    {"method=adaptive maxfev=1500 models=0"},
    {"method=adaptive maxfev=1500 models=0", true},
    {"method=adaptive maxfev=1500 models=0", true, true},
    {"method=pso particles=6 concurrency=4 maxfev=150", true, true},
    {"concurrency=5 asynchronous=1 maxfev=1500 models=0", true},
    {"method=fips particles=5 maxiter=30", true, true},
    {"method=clpso particles=4 maxiter=30"},
    {"method=spso2011 particles=5 concurrency=3 maxfev=150"},
    {"method=binary particles=4 maxiter=30", false, false, true},
    {"topology=knn neighbors=3 particles=6 social_memory=1 maxiter=30", true},
    {"groups=2 particles=6 safeguard=0 maxiter=30"},
    {"groups=auto maxiter=2"},
    {"maxfev=50"},
    {"maxfev=50 concurrency=3", true, true, false, nullptr, Case::kValue, 10},
    {"noise=1 maxfev=600 models=0"},
    {"minima=3 maxfev=1500 models=0"},
    {"maxfev=16", false, true, true},
    {"maxfev=600", false, false, false, "permutations"},
    {"maxfev=600 concurrency=3", false, false, false, "subsets"},
    {"loss=linear maxfev=1200", false, false, false, nullptr, Case::kResiduals},
    {"loss=huber concurrency=4 maxfev=600", true, false, false, nullptr, Case::kResiduals},
    {"points=6 maxfev=900 models=0", false, false, false, nullptr, Case::kTwoObjectives},
    {"points=6 concurrency=4 maxfev=400 models=0", true, true, false, nullptr,
     Case::kTwoObjectives},
}};

void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "%s (last error: %s)\n", what, pyopso_last_error());
  std::abort();
}

double bumpy(const double* x, std::size_t dim) {
  double sum = 0.0;
  for (std::size_t j = 0; j < dim; ++j) sum += (x[j] - 1) * (x[j] - 1) - std::cos(3 * x[j]);
  return sum + 0.1 * x[0] * (x[2] + x[3]);
}

int radius(const double* x, std::size_t count, std::size_t dim, double* out, void* /*user*/) {
  for (std::size_t k = 0; k < count; ++k, x += dim) out[k] = x[0] * x[0] + x[1] * x[1];
  return 0;
}

void prepare(pyopso_optimizer* optimizer, const Case& kind) {
  const double four = 4.0;
  if (kind.constrained) pyopso_add_constraint(optimizer, 1, &four, &four, radius, nullptr);
  if (kind.gives == Case::kTwoObjectives) pyopso_add_objectives(optimizer, "other", 1, 0);
  pyopso_set_int(optimizer, "threads", 1);
}

void keep(pyopso_optimizer* optimizer, std::vector<Bytes>* states) {
  if (states == nullptr) return;
  const void* data = nullptr;
  std::size_t size = 0;
  require(pyopso_serialize(optimizer, &data, &size) == PYOPSO_OK, "saving failed");
  const auto* bytes = static_cast<const unsigned char*>(data);
  states->emplace_back(bytes, bytes + size);
}

// A fit's residuals are the point's coordinates, and the second objective is the first of them.
pyopso_error tell(pyopso_optimizer* optimizer, const Case& kind, const double* points,
                  std::size_t dim, std::vector<double> values) {
  const std::vector<std::size_t> counts(values.size(), dim);
  std::vector<const double*> rows(values.size());
  std::vector<double> firsts(values.size());
  for (std::size_t k = 0; k < values.size(); ++k) {
    rows[k] = points + k * dim;
    firsts[k] = *rows[k];
    if (kind.gives != Case::kResiduals) continue;
    pyopso_cost(kind.constrained ? "huber" : "linear", 1, rows[k], dim, &values[k]);
  }
  pyopso_evaluations told{};
  told.count = values.size();
  told.values = values.data();
  if (kind.gives == Case::kTwoObjectives) told.outputs = firsts.data();
  if (kind.gives == Case::kResiduals) {
    told.residual_counts = counts.data();
    told.residuals = rows.data();
  }
  return pyopso_tell_evaluations(optimizer, &told);
}

// Asks and tells once, keeping the states after each if there is a place for them.
pyopso_error step(pyopso_optimizer* optimizer, const Case& kind, std::vector<Bytes>* states) {
  const double* points = nullptr;
  const double* lower = nullptr;
  const double* upper = nullptr;
  std::size_t count = 0;
  std::size_t dim = 0;
  if (const pyopso_error error = pyopso_ask(optimizer, &points, &count)) return error;
  pyopso_get_bounds(optimizer, &dim, &lower, &upper);
  std::vector<double> values(count);
  for (std::size_t at = 0; at < count * dim; ++at) {
    const double x = points[at];
    require(std::isfinite(x) && x >= lower[at % dim] && x <= upper[at % dim], "out of bounds");
    if (at % dim == 0) values[at / dim] = bumpy(points + at, dim);
  }
  keep(optimizer, states);
  if (const pyopso_error error = tell(optimizer, kind, points, dim, values)) return error;
  keep(optimizer, states);
  return PYOPSO_OK;
}

std::vector<Bytes> states_of(const Case& kind) {
  std::array<double, kDim> lower{}, upper{};
  lower.fill(kind.binary ? 0 : -5);
  upper.fill(kind.binary ? 1 : 5);
  if (kind.joined != nullptr) {
    std::fill(lower.begin() + 1, lower.end(), 0);
    std::fill(upper.begin() + 1, upper.end(), kind.joined[0] == 'p' ? 2 : 7);
  }
  const std::int64_t first = kind.binary ? 1 : 0;
  const std::array<std::int64_t, kDim> integrality = {first, first, 1, 1};
  pyopso_optimizer* made = nullptr;
  require(pyopso_create(kDim, lower.data(), upper.data(), &made) == PYOPSO_OK, "no optimizer");
  const Handle owner(made, pyopso_destroy);
  require(pyopso_set_options(made, kind.options) == PYOPSO_OK, kind.options);
  pyopso_set_int(made, "seed", 1);
  if (kind.integral) pyopso_set_ints(made, "integrality", integrality.data(), kDim);
  const std::array<std::int64_t, 3> members = {1, 2, 3};
  const std::array<std::size_t, 2> starts = {0, members.size()};
  if (kind.joined != nullptr) pyopso_set_lists(made, kind.joined, members.data(), starts.data(), 1);
  prepare(made, kind);
  std::vector<Bytes> states;
  keep(made, &states);
  while (pyopso_done(made) == 0)
    require(step(made, kind, &states) == PYOPSO_OK, "a sound run failed");
  return states;
}

// Most fields are words counted from the end, since texts near the start shift the rest.
void mutate(Bytes& bytes, std::mt19937_64& random) {
  constexpr std::array<double, 9> kReals = {NAN,    INFINITY, -INFINITY, 1e308, -1e308,
                                            5e-324, -1.0,     0.5,       1e30};
  constexpr std::array<std::uint64_t, 9> kWholes = {
      0, 1, 2, 3, 1000, 1ULL << 32, (1ULL << 63) - 1, 1ULL << 63, ~0ULL};
  const std::size_t words = (bytes.size() - 32) / 8;
  const auto place = [&] { return bytes.size() - 16 - 8 * (random() % words); };
  const auto word_at = [&](std::size_t at) {
    std::uint64_t word = 0;
    std::memcpy(&word, &bytes[at], 8);
    return word;
  };
  std::size_t at = place();
  // Counts, flags and lengths are few among the coordinates, and matter most.
  for (int tries = random() % 2 == 0 ? 20 : 0; tries > 0 && word_at(at) >> 32 != 0; --tries) {
    at = place();
  }
  std::uint64_t word = word_at(at);
  const std::uint64_t way = random() % 10;
  if (way < 3) std::memcpy(&word, &kReals[random() % kReals.size()], 8);
  if (way == 3 || way == 4) word = kWholes[random() % kWholes.size()];
  if (way == 5 || way == 6) word += random() % 2 == 0 ? 1 : ~0ULL;
  if (way == 7) word ^= 1ULL << (random() % 64);
  if (way == 8) word = word_at(place());
  std::memcpy(&bytes[at], &word, 8);
  if (way == 9 && words > 1) {
    bytes.erase(bytes.begin() + static_cast<std::ptrdiff_t>(at),
                bytes.begin() + static_cast<std::ptrdiff_t>(at + 8));
  }
}

void seal(Bytes& bytes) {
  const std::uint64_t length = bytes.size();
  std::memcpy(&bytes[16], &length, 8);
  const std::uint64_t checksum = pyopso::crc32(bytes.data(), length - 8);
  std::memcpy(&bytes[length - 8], &checksum, 8);
}

// Whether the bytes load. If they do, they are read and run for a while.
bool carries_on(const Bytes& bytes, const Case& kind) {
  pyopso_optimizer* loaded = nullptr;
  pyopso_error error = pyopso_deserialize(bytes.data(), bytes.size(), &loaded);
  const Handle owner(loaded, pyopso_destroy);
  if (error == PYOPSO_OK) {
    prepare(loaded, kind);
    error = pyopso_start(loaded);
  }
  require(error != PYOPSO_ERROR_INTERNAL, "loading failed without a reason");
  if (error != PYOPSO_OK) return false;
  const pyopso_result* result = nullptr;
  const double* numbers = nullptr;
  std::size_t rows = 0;
  for (const char* name : {"positions", "best_values"}) {
    pyopso_get_array(loaded, name, &numbers, &rows);
  }
  for (int left = 12; left > 0 && error == PYOPSO_OK && pyopso_done(loaded) == 0; --left) {
    error = step(loaded, kind, nullptr);
  }
  require(pyopso_get_result(loaded, &result) == PYOPSO_OK, "no result");
  return true;
}

}  // namespace

int main(int count, char** words) {
  require(count >= 2, "usage: fuzz_checkpoints MUTANTS_PER_CASE [SEED]");
  std::mt19937_64 random(count > 2 ? std::stoul(words[2]) : 1);
  for (const Case& kind : kCases) {
    const std::vector<Bytes> states = states_of(kind);
    require(carries_on(states[states.size() / 2], kind), "a sound checkpoint was refused");
    const std::size_t mutants = std::stoul(words[1]) / kind.slowness;
    std::size_t ran = 0;
    for (std::size_t k = 0; k < mutants; ++k) {
      Bytes bytes = states[random() % states.size()];
      for (std::uint64_t left = 1 + random() % 5 / 3; left > 0; --left) mutate(bytes, random);
      seal(bytes);
      alarm(120);  // A hang ends the program.
      ran += carries_on(bytes, kind) ? 1 : 0;
    }
    std::printf("%s: ran %zu, refused %zu\n", kind.options, ran, mutants - ran);
    std::fflush(stdout);
  }
}
