#include "core/options.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/checksum.hpp"
#include "rules/axis.hpp"

namespace pyopso {
namespace {

using Form = Value::Form;

constexpr std::size_t kAny = ~std::size_t{0};

// The numbers that an option accepts: up to `most` of them, each in [low, high].
struct Numbers {
  std::size_t most = 0;
  bool whole = false;
  double low = 0.0, high = 0.0;
};

constexpr Numbers whole(double low, double high, std::size_t most = 1) {
  return {most, true, low, high};
}
constexpr Numbers real(double low, double high, std::size_t most = 1) {
  return {most, false, low, high};
}

constexpr unsigned bit(Method method) { return 1U << static_cast<unsigned>(method); }
constexpr unsigned kPso = bit(Method::kPso) | bit(Method::kAuto);  // kAuto marks `implies_pso`.
constexpr unsigned kSwarms = kPso | bit(Method::kCooperative);
constexpr unsigned kWhole = bit(Method::kPso) | bit(Method::kAdaptive);
constexpr unsigned kAll = kWhole | bit(Method::kCooperative);

struct Spec {
  Option option;
  std::string_view name;
  Role role;
  unsigned methods;
  Numbers numbers;
  // What the numbers or lists must be, to finish the sentence "... must be".
  std::string_view expected;
  // Separated by spaces, in the order of the matching enum. "*" takes any text.
  std::string_view words = {};
  bool lists = false;
};

constexpr double kHuge = 0x1p63;
constexpr double kTiny = 0x1p-1000;
constexpr Numbers kFlag = whole(0, 1);
// Larger coefficients could overflow a step between far bounds.
constexpr Numbers kCoefficient = real(-1e6, 1e6, 2);
constexpr std::string_view kSchedule = "a number or (start, end), within +-1e6";
constexpr Numbers kPoints = real(-kFarthest, kFarthest, kAny);
constexpr Numbers kSpeeds = real(1e-100, 1e100, kAny);
constexpr auto kParticles = static_cast<double>(kMaxParticles);
constexpr Role kSearch = Role::kSearch;
constexpr Role kPolicy = Role::kPolicy;
constexpr Role kPlacement = Role::kPlacement;

// clang-format off
constexpr std::array<Spec, kOptionCount> kTable = {{
  {Option::kMaximize, "maximize", kSearch, kAll, kFlag, "true or false"},
  {Option::kLabel, "label", kSearch, kAll, {}, "some text", "*"},
  {Option::kX0, "x0", kSearch, kAll, kPoints, "one or more finite points"},
  {Option::kIntegrality, "integrality", kSearch, kWhole, whole(0, 1, kAny), "true or false for each variable"},
  {Option::kInit, "init", kSearch, kAll, {}, "", "lhs uniform"},
  {Option::kInitBounds, "init_bounds", kSearch, kAll, kPoints, "finite (low, high) pairs"},
  {Option::kInitVelocity, "init_velocity", kSearch, kSwarms, kPoints, "finite (low, high) pairs"},
  {Option::kConstraintTol, "constraint_tol", kSearch, kWhole, real(0, kFarthest), "a finite number, 0 or more"},
  {Option::kOnError, "on_error", kPolicy, kAll, {}, "", "raise skip"},
  {Option::kMethod, "method", kSearch, kAll, {}, "", "auto pso cooperative adaptive"},
  {Option::kParticles, "particles", kSearch, kAll, whole(1, kParticles), "a whole number from 1 to 1e9"},
  {Option::kTopology, "topology", kSearch, kSwarms, {}, "lists of neighbours",
   "global ring circle wheel cluster von_neumann pyramid random knn", true},
  {Option::kNeighbors, "neighbors", kSearch, kSwarms, whole(1, kParticles), "a whole number from 1 to 1e9"},
  {Option::kInertia, "inertia", kSearch, kSwarms, kCoefficient, kSchedule},
  {Option::kCognitive, "cognitive", kSearch, kSwarms, kCoefficient, kSchedule},
  {Option::kSocial, "social", kSearch, kSwarms, kCoefficient, kSchedule},
  {Option::kDraws, "draws", kSearch, kSwarms, {}, "", "coordinate particle"},
  {Option::kMaxVelocity, "max_velocity", kSearch, kSwarms, real(kTiny, kInfinity), "a positive fraction of each variable's range"},
  {Option::kBoundary, "boundary", kSearch, kSwarms, {}, "", "clamp reflect wrap random"},
  {Option::kIslands, "islands", kSearch, kPso, whole(1, kParticles), "a whole number from 1 to 1e9"},
  {Option::kSyncEvery, "sync_every", kSearch, bit(Method::kPso), whole(1, 1e12, kAny), "a whole number from 1 to 1e12, or a list of them"},
  {Option::kSpeeds, "speeds", kSearch, bit(Method::kPso), kSpeeds, "a positive number for each island"},
  {Option::kGroups, "groups", kSearch, bit(Method::kCooperative), whole(1, kHuge), "a positive whole number, or lists of variable indices", "", true},
  {Option::kPolish, "polish", kSearch, kAll, kFlag, "true or false"},
  {Option::kSeed, "seed", kSearch, kAll, whole(0, kHuge), "a whole number from 0 to 2^63 - 1"},
  {Option::kMaxiter, "maxiter", kPolicy, kAll, whole(0, kHuge), "a whole number, 0 or more"},
  {Option::kMaxfev, "maxfev", kPolicy, kAll, whole(1, kHuge), "a whole number, 1 or more"},
  {Option::kMaxtime, "maxtime", kPolicy, kAll, real(0, kFarthest), "a finite number of seconds, 0 or more"},
  {Option::kTarget, "target", kPolicy, kAll, real(-kInfinity, kInfinity), "a number"},
  {Option::kPatience, "patience", kPolicy, kAll, whole(1, kHuge), "a whole number, 1 or more"},
  {Option::kRtol, "rtol", kPolicy, kAll, real(0, kFarthest), "a finite number, 0 or more"},
  {Option::kAtol, "atol", kPolicy, kAll, real(0, kFarthest), "a finite number, 0 or more"},
  {Option::kThreads, "threads", kPlacement, kAll, whole(1, 1024), "a whole number from 1 to 1024"},
  {Option::kSchedule, "schedule", kPlacement, kAll, {}, "", "auto static dynamic"},
  {Option::kRankSpeeds, "rank_speeds", kPlacement, kAll, kSpeeds, "a positive number for each rank"},
  {Option::kDevice, "device", kPlacement, kAll, {}, "", "cpu cuda"},
  {Option::kCheckpoint, "checkpoint", kPlacement, kAll, {}, "a path", "*"},
  {Option::kCheckpointEvery, "checkpoint_every", kPlacement, kAll, real(0, kInfinity), "a number of seconds, 0 or more"},
  {Option::kResume, "resume", kPlacement, kAll, kFlag, "true or false"},
}};
// clang-format on

constexpr bool table_is_in_order() {
  for (std::size_t i = 0; i < kOptionCount; ++i) {
    if (static_cast<std::size_t>(kTable[i].option) != i) return false;
  }
  return true;
}
static_assert(table_is_in_order());

const Spec& spec_of(Option option) { return kTable[static_cast<std::size_t>(option)]; }

std::vector<std::string_view> words_of(const Spec& spec) {
  std::vector<std::string_view> words;
  for (std::string_view rest = spec.words == "*" ? "" : spec.words; !rest.empty();) {
    const std::size_t end = std::min(rest.find(' '), rest.size());
    words.push_back(rest.substr(0, end));
    rest.remove_prefix(std::min(end + 1, rest.size()));
  }
  return words;
}

[[noreturn]] void reject(Fault fault, const Spec& spec, const Value& value) {
  const std::vector<std::string_view> words = words_of(spec);
  std::string expected;
  for (const std::string_view word : words) {
    expected += join(expected.empty() ? "one of '" : ", '", word, "'");
  }
  expected += join(expected.empty() || spec.expected.empty() ? "" : ", or ", spec.expected);
  fail(fault, spec.name, " must be ", expected, "; got ", value.describe(),
       value.form == Form::kText ? suggestion(value.text, words) : "");
}

Value checked_text(const Spec& spec, Value value) {
  if (spec.words.empty()) reject(Fault::kType, spec, value);
  if (spec.option == Option::kTopology && value.text == "star") value.text = "global";
  const std::vector<std::string_view> words = words_of(spec);
  const bool known = std::find(words.begin(), words.end(), value.text) != words.end();
  if (value.text.empty() || (spec.words != "*" && !known)) reject(Fault::kValue, spec, value);
  return {Form::kText, {}, {}, std::move(value.text), {}};
}

Value checked_lists(const Spec& spec, Value value) {
  if (!spec.lists) reject(Fault::kType, spec, value);
  if (value.starts.size() < 2 || value.starts.front() != 0 ||
      value.starts.back() != value.integers.size() ||
      !std::is_sorted(value.starts.begin(), value.starts.end())) {
    refuse(spec.name, " must hold at least one list, with offsets that rise from 0");
  }
  return {Form::kLists, std::move(value.integers), {}, {}, std::move(value.starts)};
}

Value checked_numbers(const Spec& spec, const Value& value) {
  const Numbers& numbers = spec.numbers;
  if (numbers.most == 0) reject(Fault::kType, spec, value);
  const bool came_whole = value.form == Form::kIntegers;
  std::vector<double> reals = value.reals;
  if (came_whole) reals.assign(value.integers.begin(), value.integers.end());
  if (reals.empty() || reals.size() > numbers.most) reject(Fault::kValue, spec, value);
  for (const double number : reals) {
    const bool convertible = came_whole || (number == std::floor(number) && number < kHuge);
    if (!(number >= numbers.low && number <= numbers.high) || (numbers.whole && !convertible)) {
      reject(Fault::kValue, spec, Value{Form::kReals, {}, {number}, {}, {}});
    }
  }
  if (!numbers.whole) return {Form::kReals, {}, std::move(reals), {}, {}};
  Value result{Form::kIntegers, value.integers, {}, {}, {}};
  if (!came_whole) result.integers.assign(reals.begin(), reals.end());
  return result;
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 0; j < b.size(); ++j) {
      const bool same = letter == b[j] || letter + ('a' - 'A') == b[j];
      const std::size_t cost = std::min({diagonal + (same ? 0 : 1), row[j] + 1, row[j + 1] + 1});
      diagonal = std::exchange(row[j + 1], cost);
    }
  }
  return row.back();
}

template <class Number>
std::string listed(const std::vector<Number>& numbers) {
  if (numbers.size() == 1) return join(numbers[0]);
  if (numbers.size() > 6) return join(numbers.size(), " numbers");
  std::string text;
  for (const Number number : numbers) text += join(text.empty() ? "" : ", ", number);
  return join("(", text, ")");
}

template <class Number>
std::string json_of(const Number* begin, const Number* end) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text.precision(17);
  for (const Number* number = begin; number != end; ++number) {
    text << (number == begin ? "" : ", ");
    if (std::isinf(static_cast<double>(*number))) {
      text << (*number < 0 ? "-1e999" : "1e999");
    } else {
      text << *number;
    }
  }
  return text.str();
}

std::string json_of(const Value& value) {
  std::string text;
  if (value.form == Form::kText) {
    for (const char c : value.text) {
      const bool plain = c != '"' && c != '\\' && static_cast<unsigned char>(c) >= ' ';
      text += plain ? std::string(1, c) : join("\\u00", c / 16, "0123456789abcdef"[c % 16]);
    }
    return join('"', text, '"');
  }
  const std::int64_t* integers = value.integers.data();
  if (value.form == Form::kLists) {
    for (std::size_t i = 0; i < value.lists(); ++i) {
      text += join(i == 0 ? "[" : ", [",
                   json_of(integers + value.starts[i], integers + value.starts[i + 1]), "]");
    }
    return join("[", text, "]");
  }
  text = json_of(integers, integers + value.integers.size()) +
         json_of(value.reals.data(), value.reals.data() + value.reals.size());
  return value.integers.size() + value.reals.size() == 1 ? text : join("[", text, "]");
}

}  // namespace

std::string Value::describe() const {
  if (form == Form::kText) return join("'", text, "'");
  if (form == Form::kLists) return "lists";
  return form == Form::kReals ? listed(reals) : listed(integers);
}

std::string_view name_of(Option option) { return spec_of(option).name; }
std::string_view name_of(Method method) {
  return words_of(spec_of(Option::kMethod))[static_cast<std::size_t>(method)];
}
Role role_of(Option option) { return spec_of(option).role; }
bool applies_to(Option option, Method method) {
  return (spec_of(option).methods & bit(method)) != 0;
}
bool implies_pso(Option option) { return applies_to(option, Method::kAuto); }

Option option_named(std::string_view name) {
  for (const Spec& spec : kTable) {
    if (spec.name == name) return spec.option;
  }
  std::vector<std::string_view> names;
  for_each_option([&](Option option) { names.push_back(name_of(option)); });
  refuse("there is no option '", name, "'", suggestion(name, names));
}

std::string suggestion(std::string_view word, const std::vector<std::string_view>& candidates) {
  std::size_t least = std::min<std::size_t>(word.size() / 2, 3) + 1;
  std::string text;
  for (const std::string_view candidate : candidates) {
    const std::size_t distance = edit_distance(word.substr(0, 64), candidate);
    if (distance < least) {
      least = distance;
      text = join(" (did you mean '", candidate, "'?)");
    }
  }
  return text;
}

void Options::set(Option option, Value value) {
  const Spec& spec = spec_of(option);
  if (value.form == Form::kText) {
    slot(option) = checked_text(spec, std::move(value));
  } else if (value.form == Form::kLists) {
    slot(option) = checked_lists(spec, std::move(value));
  } else {
    slot(option) = checked_numbers(spec, value);
  }
}

void Options::set(Option option, std::int64_t integer) {
  set(option, Value{Form::kIntegers, {integer}, {}, {}, {}});
}

const Value* Options::find(Option option) const {
  const std::optional<Value>& value = slot(option);
  return value.has_value() ? &value.value() : nullptr;
}

std::uint64_t Options::count(Option option, std::uint64_t fallback) const {
  const Value* value = find(option);
  return value != nullptr ? static_cast<std::uint64_t>(value->integers[0]) : fallback;
}

double Options::real(Option option, double fallback) const {
  const Value* value = find(option);
  return value != nullptr ? value->reals[0] : fallback;
}

std::vector<double> Options::reals(Option option) const {
  const Value* value = find(option);
  return value != nullptr ? value->reals : std::vector<double>{};
}

std::size_t Options::word_place(Option option) const {
  const Value* value = find(option);
  if (value == nullptr) return 0;
  // Lists have no word, and take the place after the last one.
  const std::vector<std::string_view> words = words_of(spec_of(option));
  return static_cast<std::size_t>(std::find(words.begin(), words.end(), value->text) -
                                  words.begin());
}

std::uint64_t Options::digest(Option option) const {
  const Value* given = find(option);
  if (given == nullptr) return 0;
  Value value = *given;
  return digest_of(value) | 1;
}

std::string Options::json() const {
  std::string text;
  for_each_option([&](Option option) {
    if (!has(option)) return;
    text += join(text.empty() ? "" : ", ", '"', name_of(option), "\": ", json_of(*find(option)));
  });
  return join("{", text, "}");
}

void Options::archive(Archive& archive) {
  std::vector<std::string> names;
  std::vector<Value> values;
  for_each_option([&](Option option) {
    if (archive.loading() || !has(option) || role_of(option) == Role::kPlacement) return;
    names.emplace_back(name_of(option));
    values.push_back(*find(option));
  });
  archive(names, values);
  if (!archive.loading()) return;
  Archive::require(names.size() == values.size(), "options");
  for (std::size_t i = 0; i < names.size(); ++i) {
    try {
      const Option option = option_named(names[i]);
      Archive::require(role_of(option) != Role::kPlacement && values[i].form <= Form::kLists, "");
      set(option, std::move(values[i]));
    } catch (const Error&) {
      Archive::require(false, "options");
    }
  }
}

}  // namespace pyopso
