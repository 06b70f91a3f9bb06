#include "core/config/options.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/base/checksum.hpp"
#include "core/base/suggestion.hpp"
#include "core/config/option_spec.hpp"

namespace pyopso {
namespace {

bool is_saved(Option option) { return role_of(option) <= Role::kPolicy; }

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
  if (value.form == Value::Form::kText) {
    for (const char c : value.text) {
      const bool plain = c != '"' && c != '\\' && static_cast<unsigned char>(c) >= ' ';
      text += plain ? std::string(1, c) : join("\\u00", c / 16, "0123456789abcdef"[c % 16]);
    }
    return join('"', text, '"');
  }
  const std::int64_t* integers = value.integers.data();
  if (value.form == Value::Form::kLists) {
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
  if (form == Value::Form::kText) return join("'", text, "'");
  if (form == Value::Form::kLists) return "lists";
  return form == Value::Form::kReals ? listed(reals) : listed(integers);
}

std::string_view name_of(Option option) { return spec_of(option).name; }
Role role_of(Option option) { return spec_of(option).role; }

Option option_named(std::string_view name) {
  for (std::size_t i = 0; i < kOptionCount; ++i) {
    if (name_of(static_cast<Option>(i)) == name) return static_cast<Option>(i);
  }
  std::vector<std::string_view> names;
  for_each_option([&](Option option) { names.push_back(name_of(option)); });
  refuse(Subject{std::string(name)}, "there is no option '", name, "'", suggestion(name, names));
}

void Options::set(Option option, Value value) { slot(option) = checked(option, std::move(value)); }

void Options::set(Option option, std::int64_t integer) {
  set(option, Value{Value::Form::kIntegers, {integer}, {}, {}, {}});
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
  const std::vector<std::string_view> words = words_of(option);
  return static_cast<std::size_t>(std::find(words.begin(), words.end(), value->text) -
                                  words.begin());
}

bool Options::at_default(Option option) const {
  const Value* value = find(option);
  if (value == nullptr) return true;
  if (!spec_of(option).accepts.has_default) return false;
  return value->form == Value::Form::kText ? word_place(option) == 0 : value->integers[0] == 0;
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

void Options::serialize(Serializer& serializer) {
  std::vector<std::string> names;
  std::vector<Value> values;
  for_each_option([&](Option option) {
    if (serializer.loading() || !has(option) || !is_saved(option)) return;
    names.emplace_back(name_of(option));
    values.push_back(*find(option));
  });
  serializer(names, values);
  if (!serializer.loading()) return;
  Serializer::require(names.size() == values.size(), "options");
  for (std::size_t i = 0; i < names.size(); ++i) {
    try {
      const Option option = option_named(names[i]);
      Serializer::require(is_saved(option) && values[i].form <= Value::Form::kLists, "");
      set(option, std::move(values[i]));
    } catch (const Error&) {
      Serializer::require(false, "options");
    }
  }
}

}  // namespace pyopso
