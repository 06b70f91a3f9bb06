// What the rest of the core knows of a method. methods/table.cpp has a row for each.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace pyopso {

struct Bounds;
class Search;
class Options;
struct RunContext;
struct SearchProblem;
struct Settings;
struct StopRules;
class Strategy;

// An option is refused unless the method has the ability that the option's row names.
enum class Ability : std::uint16_t {
  kNone = 0,
  kConstraints = 1,
  kIntegers = 2,
  kVelocities = 4,  // The classic update, with its coefficients, topology and boundary rule.
  kIslands = 8,
  kGroups = 16,
  kDevice = 32,     // Its own steps run on a GPU.
  kOwnPolish = 64,  // It polishes by itself, and by default. Otherwise the loop does at the end.
  kConcurrency = 128,
  kNoise = 256,
  kMinima = 512,
  kAnyWidth = 1024,  // It can give any number of points at once.
  kModels = 2048,
  kObjectives = 32768,  // It takes several objectives, and no fewer.
};

constexpr Ability operator|(Ability a, Ability b) {
  // NOLINTNEXTLINE(clang-analyzer-optin.core.EnumCastOutOfRange): it is a set of bits
  return static_cast<Ability>(static_cast<unsigned>(a) | static_cast<unsigned>(b));
}

struct Method {
  const char* name;
  Ability abilities;
  // Whether method "auto" means this one, unless an earlier row says so too. Null for never.
  bool (*is_default)(const SearchProblem& problem, const Options& options);
  // Fills in its defaults, and refuses options that it cannot follow.
  void (*configure)(const Bounds& bounds, const Options& options, Settings& settings);
  // Sets the limits of a run that was given none.
  void (*limit)(const Settings& settings, StopRules& rules);
  // The method as a search on the host. If that is null or gives none, it is a swarm on the device.
  std::unique_ptr<Search> (*make_search)(const RunContext& run);
  std::unique_ptr<Strategy> (*make_swarm)(const RunContext& run) = nullptr;

  [[nodiscard]] bool can(Ability ability) const { return (abilities | ability) == abilities; }
};

const std::vector<Method>& methods();

// The method that the options name or imply. Refuses options that do not apply to it.
const Method& choose_method(const Bounds& bounds, const SearchProblem& problem,
                            const Options& options);
// Refuses what needs one objective if there are several, and the other way round.
void check_objectives(const SearchProblem& problem, const Options& options, const Method& method);
// Whether option "concurrency" is the word "batch".
bool goes_by_batches(const Options& options);
// Whether any option was given that needs this ability.
bool asks_for(const Options& options, Ability ability);
// For messages, such as "'adaptive' or 'pso'".
std::string methods_that_can(Ability ability);

}  // namespace pyopso
