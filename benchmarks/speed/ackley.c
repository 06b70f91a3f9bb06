/* Prints the seconds for each evaluation of a run on Ackley's function. Usage: ackley VARIABLES */
#include <math.h>
#include <pyopso.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { kMostVariables = 1000 };

static double ackley(const double* x, size_t dim, void* calls) {
  double squares = 0, ripple = 0;
  for (size_t j = 0; j < dim; ++j) {
    const double y = x[j] - 1.5;
    squares += y * y;
    ripple += cos(2 * M_PI * y);
  }
  ++*(long*)calls;
  return 20 + M_E - 20 * exp(-0.2 * sqrt(squares / dim)) - exp(ripple / dim);
}

int main(int count, char** words) {
  static double lower[kMostVariables], upper[kMostVariables], x[kMostVariables];
  const int dim = count == 2 ? atoi(words[1]) : 0;
  if (dim < 1 || dim > kMostVariables) return 2;
  for (int j = 0; j < dim; ++j) lower[j] = -15, upper[j] = 30;
  long calls = 0;
  double fun;
  const clock_t start = clock();
  if (pyopso_minimize(ackley, &calls, dim, lower, upper, "seed=1 maxfev=100000", x, &fun)) {
    fprintf(stderr, "%s\n", pyopso_last_error());
    return 1;
  }
  printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC / calls);
}
