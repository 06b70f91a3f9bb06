#include "core/driver/setup.hpp"

#include <algorithm>
#include <array>
#include <random>

#include "core/base/checksum.hpp"
#include "core/base/per_thread.hpp"
#include "core/config/axes.hpp"
#include "core/config/option_spec.hpp"
#include "core/driver/feasibility/survey.hpp"

namespace pyopso {
namespace {

enum SetupFlag : std::uint8_t { kResumes = 1, kObserves = 2, kRecords = 4, kOnGpu = 8 };

// Few enough bits to survive JSON and spreadsheets.
std::uint64_t fresh_number() {
  // Making one asks the CPU, slowly in a virtual machine.
  thread_local PerThread<std::random_device> source;
  std::random_device& entropy = source.get();
  return ((std::uint64_t{entropy()} << 32) | entropy()) >> 11;
}

std::vector<Limits> limits_of(const std::vector<Constraint>& constraints) {
  std::vector<Limits> all;
  for (const Constraint& one : constraints)
    all.insert(all.end(), one.limits.begin(), one.limits.end());
  return all;
}

// The bytes to resume from, or none. Another run's file is never overwritten.
Bytes find_checkpoint(const Request& request, const Placement& placement, const Store& store) {
  const std::string& path = placement.checkpoint;
  if (path.empty() || !store.exists(path)) return {};
  if (placement.resume) {
    Bytes bytes = store.read(path);
    if (bytes.empty()) Checkpoint::parse(bytes, path);
    return bytes;
  }
  if (!request.saved ||
      Checkpoint::parse(store.read(path), path).identity.run_id != request.saved->identity.run_id) {
    fail(Fault::kCheckpoint, about(Option::kCheckpoint), "checkpoint '", path,
         "' already exists; set resume to continue from it, or choose another path");
  }
  return {};
}

void require_same_problem(const Request& request, const Identity& saved) {
  const auto differs = [](const Subject& subject, const auto&... parts) {
    fail(Fault::kCheckpoint, subject, "the checkpoint belongs to another problem: ", parts...);
  };
  const bool named = !saved.bounds.variables.empty();
  if (!same_coordinates(request.bounds.lower, saved.bounds.lower, named) ||
      !same_coordinates(request.bounds.upper, saved.bounds.upper, named)) {
    differs({"bounds"}, "its bounds differ");
  }
  if (request.bounds.variables != saved.bounds.variables) {
    differs({"bounds"}, "its named variables differ");
  }
  const bool as_dense = saved.constraint_weights.empty() && saved.components != 0;
  if (digest_constraints(request, as_dense) != saved.constraints_digest) {
    if (std::any_of(request.constraints.begin(), request.constraints.end(),
                    [](const Constraint& one) { return one.limits[0].direction != 0; })) {
      differs({"objectives"}, "it needs the same objectives and constraints, in the same order");
    }
    differs({"constraints"}, "it needs the same constraints and output_bounds again, with the ",
            "same limits; they had ", saved.components, " components");
  }
  for_each_option([&](Option option) {
    if (role_of(option) != Role::kSearch) return;
    if (request.options.digest(option) == saved.first_options.digest(option)) return;
    if (request.options.at_default(option) && saved.first_options.at_default(option)) return;
    // A run keeps the concurrency that it began with, whatever its workers are now.
    if (const Value* given = request.options.find(option);
        option == Option::kConcurrency && (given == nullptr || given->text == "auto")) {
      return;
    }
    const auto by_batches = [&](const Options& options) {
      return !options.has(option) || goes_by_batches(options);
    };
    if (option == Option::kConcurrency && by_batches(request.options) &&
        by_batches(saved.first_options))
      return;
    // A run from before there were labels goes on with their numbers.
    if (option == Option::kUnordered && named && !saved.first_options.has(option)) return;
    if ((option == Option::kX0 || option == Option::kInitBounds) &&
        same_coordinates(request.options.reals(option), saved.first_options.reals(option), named)) {
      return;
    }
    // A number that "auto" once stood for may be given in its place.
    if (saved.shape.has(option) && option == Option::kConcurrency &&
        request.options.digest(option) == saved.shape.digest(option)) {
      return;
    }
    const auto shown = [&](const Options& options) {
      return options.has(option) ? options.find(option)->describe() : "not given";
    };
    differs(about(option), name_of(option), " was ", shown(saved.first_options), " and is now ",
            shown(request.options));
  });
}

// What must be the same on every rank.
struct Terms {
  std::uint64_t bounds = 0, constraints = 0, saved = 0, known = 0;
  std::array<std::uint64_t, kOptionCount> options{};
};

Terms terms_of(Request& request) {
  Terms terms{digest_of(request.bounds), digest_constraints(request),
              request.saved ? request.saved->checksum : 0,
              digest_of(request.known.points, request.known.values, request.known.violations,
                        request.known.outputs, request.known.pending)};
  for_each_option([&](Option option) {
    const Accepts::Shared shared = spec_of(option).accepts.shared;
    if (shared == Accepts::Shared::kNothing || !request.options.has(option)) return;
    terms.options[static_cast<std::size_t>(option)] =
        shared == Accepts::Shared::kValue ? request.options.digest(option) : 1;
  });
  return terms;
}

void require_same_terms(const Terms& mine, const Terms& first) {
  const auto compare = [](std::uint64_t a, std::uint64_t b, std::string_view what) {
    if (a == b) return;
    refuse(Subject{std::string(what)},
           "every rank must make the same call, but rank 0 was given different ", what);
  };
  compare(mine.bounds, first.bounds, "bounds");
  compare(mine.constraints, first.constraints, "constraints");
  compare(mine.known, first.known, "known");
  compare(mine.saved, first.saved, "checkpoint contents");
  for (std::size_t i = 0; i < kOptionCount; ++i) {
    compare(mine.options[i], first.options[i], name_of(static_cast<Option>(i)));
  }
}

// Each core is split evenly among the ranks that may run on it.
void share_host(Setup& setup, const Affinity& mine, Ranks& ranks) {
  const std::vector<Affinity> affinities = ranks.gather(mine);
  const auto here = [&](const Affinity& affinity) { return affinity.host == mine.host; };
  setup.place =
      static_cast<int>(std::count_if(affinities.begin(), affinities.begin() + ranks.rank(), here));
  // Choosing device 0 looks like choosing none, so one rank's choice speaks for all on the host.
  for (const Affinity& affinity : affinities) {
    if (here(affinity) && affinity.chose_device != 0) setup.place = -1;
  }
  double cores = 0.0;
  for (std::size_t word = 0; word < mine.cores.size(); ++word) {
    for (std::uint64_t left = mine.cores[word]; left != 0; left &= left - 1) {
      const std::uint64_t core = left & ~(left - 1);
      cores += 1.0 / static_cast<double>(
                         std::count_if(affinities.begin(), affinities.end(), [&](auto& affinity) {
                           return here(affinity) && (affinity.cores[word] & core) != 0;
                         }));
    }
  }
  setup.cores = std::max(1, static_cast<int>(cores + 1e-6));
}

// Settles the seed and the run's id: the checkpoint's, else rank 0's.
void identify(Identity& identity, Request& request) {
  std::array<std::uint64_t, 2> seed_and_id{};
  if (request.saved) {
    identity = request.saved->identity;
    seed_and_id = {identity.first_options.count(Option::kSeed, 0), identity.run_id};
  } else {
    const bool seeded = request.options.has(Option::kSeed);
    seed_and_id = {seeded ? request.options.count(Option::kSeed, 0) : fresh_number(),
                   fresh_number()};
  }
  request.ranks.broadcast(seed_and_id.data(), sizeof seed_and_id, 0);
  if (!request.options.has(Option::kSeed)) {
    request.options.set(Option::kSeed, static_cast<std::int64_t>(seed_and_id[0]));
  }
  if (request.saved) return;
  identity = {seed_and_id[1],
              request.bounds,
              request.options,
              Options{},
              limits_of(request.constraints).size(),
              digest_constraints(request),
              0,
              {},
              {}};
  identity.best_has_outputs = true;
}

// The run's settings. A saved run keeps its shape where this version's defaults give another.
Settings settle_shape(Request& request, Identity& identity) {
  Options& first = identity.first_options;
  Settings settings = make_settings(identity.bounds, first, limits_of(request.constraints));
  // A search of any width follows the workers. As with a seed, the number becomes an option. A
  // population that the user chose, and that fills the workers, says how wide to search already.
  if (const std::uint64_t workers = first.count(Option::kWorkers, 1);
      !request.saved && workers > first.count(Option::kParticles, 1) && settings.elastic &&
      !settings.asynchronous) {
    first.set(Option::kConcurrency, static_cast<std::int64_t>(workers));
    settings = make_settings(identity.bounds, first, limits_of(request.constraints));
  }
  request.options.copy(Option::kConcurrency, first);
  Options options = first;
  if (!request.saved) identity.shape = settings.shape;
  if (!request.saved || settings.shape.json() == identity.shape.json()) return settings;
  for_each_option([&](Option option) {
    if (identity.shape.has(option)) options.copy(option, identity.shape);
  });
  return make_settings(identity.bounds, options, limits_of(request.constraints));
}

}  // namespace

Setup set_up_run(Request& request, const Platform& platform, const Store& store) {
  Ranks& ranks = request.ranks;
  Setup setup;
  Bytes found;
  ranks.together([&](Report& report) {
    setup.placement = make_placement(request.bounds, request.options,
                                     ranks.given() ? static_cast<int>(ranks.size()) : 0);
    for (std::size_t j = 0; j < request.bounds.variables.size(); ++j) {
      if (!request.bounds.variables[j].kind.empty()) continue;
      refuse(Subject{"bounds", j}, "variable ", j, " has no name, though others have");
    }
    const std::string& path = setup.placement.checkpoint;
    // A run that was loaded has a use for "unchecked" without one.
    if (setup.placement.resume && path.empty() &&
        (setup.placement.checks_resume || !request.saved)) {
      refuse(about(Option::kResume), "resume has no effect without checkpoint");
    }
    if (ranks.rank() == 0 && !path.empty()) setup.lock = store.lock(path);
    if (ranks.rank() == 0) found = find_checkpoint(request, setup.placement, store);
    if (request.recorder && ranks.rank() != 0) refuse("only rank 0 may have a recorder");
    report.votes = (found.empty() ? 0 : kResumes) | (request.observers.empty() ? 0 : kObserves) |
                   (request.recorder ? kRecords : 0) |
                   (setup.placement.device == DeviceKind::kCuda ? kOnGpu : 0);
  });
  setup.observed = (ranks.votes() & kObserves) != 0;
  setup.recorded = (ranks.votes() & kRecords) != 0;
  setup.on_gpus = (ranks.votes() & kOnGpu) != 0;
  if ((ranks.votes() & kResumes) != 0) {
    ranks.broadcast(found, 0);
    ranks.together(
        [&](Report&) { request.saved = Checkpoint::parse(found, setup.placement.checkpoint); });
  }
  setup.resumed = request.saved.has_value();
  identify(setup.identity, request);
  setup.saved_fingerprint = setup.identity.fingerprint;
  if (!request.fingerprint.empty()) setup.identity.fingerprint = request.fingerprint;

  const Terms mine = ranks.alone() ? Terms{} : terms_of(request);
  Terms first = mine;
  ranks.broadcast(&first, sizeof first, 0);
  ranks.together([&](Report&) {
    require_same_terms(mine, first);
    if (request.saved) require_same_problem(request, setup.identity);
    setup.settings = settle_shape(request, setup.identity);
    if (setup.settings.problem.concurrency != 0 && !ranks.alone()) {
      refuse(about(Option::kConcurrency),
             "concurrency does not apply to this kind of run with comm");
    }
    setup.rules = make_stop_rules(request.options, setup.settings);
  });
  share_host(setup, platform.affinity(setup.placement.device), ranks);
  return setup;
}

}  // namespace pyopso
