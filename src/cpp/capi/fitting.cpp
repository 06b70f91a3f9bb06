// The calls of a fit that need no optimizer.
#include "capi/guard.hpp"
#include "core/config/option_spec.hpp"
#include "core/config/settings.hpp"

pyopso_error pyopso_cost(const char* loss, double f_scale, const double* residuals, size_t count,
                         double* cost) {
  using pyopso::Option;
  return pyopso::guard([&] {
    if (pyopso::array_size(count, 1, "residuals") != 0) pyopso::given(residuals, "residuals");
    pyopso::Loss chosen;
    // The usual loss is called for too often to be read as an option each time.
    if (std::string_view(pyopso::given(loss, "loss")) != "linear" || f_scale != 1.0) {
      pyopso::Options options;
      options.set(Option::kLoss, pyopso::Value{pyopso::Value::Form::kText, {}, {}, loss, {}});
      options.set(Option::kFScale,
                  pyopso::Value{pyopso::Value::Form::kReals, {}, {f_scale}, {}, {}});
      chosen = pyopso::loss_of(options);
    }
    *pyopso::given(cost, "cost") = chosen.cost(residuals, count);
  });
}
