// Logarithms of two integrals of the standard normal density, which do not underflow in the tails.
#pragma once

namespace pyopso::numerics {

// log P(Z < z), to about 1e-6.
double log_normal_cdf(double z);
// log E[max(z - Z, 0)], to about 1e-4. See Ament et al., "Unexpected improvements to expected
// improvement for Bayesian optimization".
double log_expected_improvement(double z);
// The logarithm of the probability of [low, high].
double log_normal_between(double low, double high);

}  // namespace pyopso::numerics
