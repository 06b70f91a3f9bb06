// The constants of the populations' policy. methods/constants.hpp explains their sources.
#pragma once

#include "core/methods/constants.hpp"

namespace pyopso::search::portfolio {

// ---- The share of the budget for each kind of job ----

// Short restarts take this share of the whole before any other kind runs.
constexpr double kOpeningShare = 0.07;        // [tuned]
constexpr double kShortRestartWeight = 0.2;   // [tuned]
constexpr double kDifferentialWeight = 1;     // [chosen]
constexpr double kSwarmWeight = 2;            // [tuned]
constexpr double kCovarianceWeight = 0.6;     // [tuned]
constexpr double kNeighborhoodWeight = 0.15;  // [tuned]
constexpr double kPerturbationWeight = 0.03;  // [tuned]
constexpr double kCoordinateWeight = 0.04;    // [tuned]
// The opening is this many times as long under an equality that is not linear.
constexpr double kCurvedOpening = 3;  // [chosen]
// The kind that found the incumbent counts this many times.
constexpr double kFinderBoost = 4;  // [tuned]
// The most that the first covariance run is planned to take of what is left, and how many times
// that it may take while it is ahead.
constexpr double kCovarianceShare = 0.3;  // [tuned]
constexpr double kOverrun = 2;            // [chosen]
// Its weight and that share are multiplied by d times the root of this over the budget, within
// these limits.
constexpr double kScarce = 60, kLeastScarcity = 0.3, kMostScarcity = 2.5;  // [tuned]
// If a main run lags behind the descents by more than this times sqrt d, they get rows for each of
// its own: so many for each further unit, up to the most.
constexpr double kUsualLag = 1.4;                   // [tuned]
constexpr double kClaimPerLag = 4, kMostClaim = 6;  // [chosen]
// Short restarts get so many of those rows for each of the perturbations'.
constexpr double kRestartsPerHop = 0.5;  // [chosen]
// Beside the annealing: the populations' weight where permutations or subsets are held for them,
// and once they have agreed.
constexpr double kHeldWeight = 1.0 / 3.0;  // [chosen]
constexpr double kAgreedWeight = 0.03;     // [chosen]
// Kept back from a run for its polish.
constexpr double kPolishShare = 0.05;  // [tuned]
// Polishes in a row that do not pay, after which they are given up.
constexpr std::size_t kFailedPolishes = 3;  // [chosen]

// ---- The sizes and lengths of runs, for d variables ----

constexpr std::size_t kShortRestartSize = 20;  // [0.1.0]
constexpr double kShortRestartLength = 6;      // Times d. [tuned]
// Under constraints, among integers or over many decades, where a descent needs a better start.
constexpr double kCarefulRestartLength = 20;   // Times d. [tuned]
constexpr double kLongestShortRestart = 4000;  // [chosen]
// With more variables a short restart ends before it could learn a basis.
constexpr double kMostOrientedInShortRestart = 12;  // [chosen]
// Times d^2, and longer by kGrowth at each restart.
constexpr double kSwarmLength = 300;         // [0.1.0]
constexpr double kDifferentialLength = 400;  // [tuned]
constexpr double kGrowth = 2;                // [chosen]
// The first size is this times the square root of the length, or times that power of it.
constexpr double kSwarmSize = 0.5;          // [0.1.0]
constexpr double kDifferentialSize = 0.4;   // [tuned]
constexpr double kDifferentialPower = 0.6;  // [chosen]
constexpr std::size_t kLastSize = 8;        // [0.1.0]
// Times 4 + 3 log d. A covariance run's grows at each restart (Auger and Hansen, "A restart CMA
// evolution strategy with increasing population size").
constexpr double kCovarianceSize = 6;    // [tuned]
constexpr double kCovarianceGrowth = 2;  // [paper]
constexpr double kNeighborhoodSize = 2;  // [tuned]
// A covariance run's size must leave it this many batches times sqrt d, and it needs a budget of so
// many evaluations times d^1.5.
constexpr double kGenerations = 35;          // [tuned]
constexpr double kLeastForCovariance = 30;   // [tuned]
constexpr double kNeighborhoodLength = 500;  // Times d. [chosen]
// Without a limit, the first one has this size and spread.
constexpr double kQuickSize = 2;      // [chosen]
constexpr double kQuickSpread = 0.1;  // [chosen]

// ---- Standard deviations at the start, in units of the ranges ----

constexpr double kFirstSpread = 0.18;  // [tuned]
// These two kinds try values from the least up to a multiple of it, as in Hansen, "Benchmarking a
// BI-population CMA-ES on the BBOB-2009 function testbed".
constexpr double kLeastNeighborhood = 0.005;  // [tuned]
constexpr double kNeighborhoodSpan = 20;      // [chosen]
constexpr double kLeastPerturbation = 0.03;   // [chosen]
constexpr double kPerturbationSpan = 6;       // [chosen]

// ---- Coordinate search ----

// It takes at most this share of what is left, and waits that share for a gain. Both are then
// limited in rounds.
constexpr double kCoordinateShare = 0.6;      // [0.1.0]
constexpr double kLeastRounds = 30;           // [0.1.0]
constexpr double kMostRounds = 400;           // [0.1.0]
constexpr double kCoordinatePatience = 0.02;  // [chosen]
constexpr double kLeastPatience = 40;         // [0.1.0]
constexpr double kMostPatience = 200;         // [chosen]
// Its share of any slots.
constexpr double kCoordinateSlots = 0.5;  // [tuned]
// With fewer variables than this, it needs a budget of that many evaluations for each.
constexpr double kFewestCoordinates = 8;         // [0.1.0]
constexpr double kLeastForFewCoordinates = 400;  // [tuned]

// ---- Jobs side by side ----

// A whole batch is filled up to so many rows, or to one row for that many evaluations so far. Until
// one has ended, a short restart is taken to cost the last times d.
constexpr double kFilledRows = 64;      // [chosen]
constexpr double kFilledBatches = 300;  // [chosen]
constexpr double kRestartCost = 100;    // [chosen]
// With slots: factors on the weights, and on the turn of a kind for each of its jobs that is busy.
constexpr double kConcurrentCovariance = 2.5;  // [tuned]
constexpr double kConcurrentRestart = 6;       // [tuned]
constexpr double kConcurrentLocal = 2;         // [tuned]
constexpr double kConcurrentCoordinates = 20;  // [chosen]
constexpr double kSecondJobPenalty = 100;      // [chosen]
// Descents have these rounds to show that the problem is smooth.
constexpr double kOpeningRounds = 12;  // [tuned]
// After so many rounds, the descent that leads must leave the main runs this share.
constexpr double kLeadRounds = 50;       // [chosen]
constexpr double kLeastMainShare = 0.2;  // [chosen]
// The most that descents from the populations' best points may take of all.
constexpr double kFollowUpShare = 0.2;  // [tuned]
// Shares of the slots: the least populations.
constexpr double kCovarianceSlots = 0.6;     // [tuned]
constexpr double kDifferentialSlots = 0.2;   // [tuned]
constexpr double kNeighborhoodSlots = 0.12;  // [chosen]
// A short restart and a polish have this share of the slots, and the restart at least so many
// points. Its rounds are the last share of those so far.
constexpr double kSampleSlots = 0.15;  // [chosen]
constexpr double kFewestSamples = 12;  // [chosen]
constexpr double kShortRounds = 0.03;  // [chosen]
// A main run's share of what is left.
constexpr double kMainShare = 0.4;  // [chosen]
// No main run begins in the last rounds. Runs end this share, or so many rounds, before the budget.
constexpr double kFewRounds = 40;    // [chosen]
constexpr double kLastShare = 0.15;  // [tuned]
constexpr double kLastRounds = 40;   // [chosen]

}  // namespace pyopso::search::portfolio
