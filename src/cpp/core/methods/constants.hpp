// The constants of the adaptive method. Each ends with its source:
//
//   [paper]   From the paper that the part's own file cites.
//   [tuned]   Varied on BBOB instances 1 to 10, CEC 2017, CEC 2006 or Lennard-Jones clusters.
//             `python -m benchmarks.quality.tune` repeats that for any of them.
//   [0.1.0]   Kept from that release, which was tuned on BBOB and CEC 2006.
//   [chosen]  A round number that was set by reasoning, and not varied.
#pragma once

#include <cstddef>

namespace pyopso::search {

// ---- Any job ----

// A polish has paid if it gains this many times the noise.
constexpr double kClearOfNoise = 10;  // [chosen]
// A search with no limit to plan by plans for this many evaluations for each variable, or rounds of
// its slots, and then for a multiple of what it has spent.
constexpr double kFirstHorizon = 500;  // [chosen]
constexpr double kFirstRounds = 100;   // [chosen]
constexpr double kHorizonGrowth = 4;   // [chosen]
// Limits on any population. The last bounds its memory.
constexpr std::size_t kLeastMembers = 6;     // [chosen]
constexpr std::size_t kMostMembers = 4096;   // [chosen]
constexpr double kMostCoordinates = 0x1p20;  // [chosen]

// ---- Repeats in a finite space ----

// The search pays one credit for each repeat. It earns these for a new point of its own, and for
// one that had to be found for it.
constexpr double kCreditOfOwnPoint = 30;   // [chosen]
constexpr double kCreditOfOtherPoint = 4;  // [chosen]
constexpr double kMostCredit = 4000;       // [chosen]

// ---- Any run ----

// Scores are level when they differ by this share of their size.
constexpr double kLevel = 1e-13;  // [chosen]
// A level population goes on for this many batches, and this many evaluations for each integer.
constexpr std::size_t kLevelBatches = 5;  // [chosen]
constexpr double kIntegerPatience = 40;   // [chosen]
// The tolerance follows this quantile of the violations, and is final after this progress.
constexpr double kToleranceQuantile = 0.25;  // [0.1.0]
constexpr double kToleranceSpan = 0.8;       // [0.1.0]

// ---- A swarm run ----

constexpr double kInertia = 0.4;     // [0.1.0]
constexpr double kDifference = 0.4;  // [0.1.0]
constexpr double kEliteShare = 0.3;  // [0.1.0]
// Neither kind of move falls out of use, so that it can earn credit again.
constexpr double kLeastChance = 0.03;   // [chosen]
constexpr double kCreditMemory = 0.95;  // [chosen]
// The rate at which the basis follows the swarm, over d, and its limit.
constexpr double kBasisLearning = 0.4;         // [0.1.0]
constexpr double kFastestBasisLearning = 0.2;  // [chosen]

// ---- A differential run ----

// F = least + span tanh(slope * rate of success). The paper has 0.4, 0.25 and 5.
constexpr double kLeastWeight = 0.37;  // [tuned]
constexpr double kWeightSpan = 0.5;    // [tuned]
constexpr double kWeightSlope = 5;     // [paper]
// Standard deviations from one trial to the next.
constexpr double kWeightScatter = 0.1;      // [tuned]
constexpr double kCrossoverScatter = 0.05;  // [tuned]
constexpr double kLeaderShare = 0.35;       // [tuned]

// ---- A covariance run ----

// Times the paper's rates.
constexpr double kLearning = 1.5;  // [tuned]
// Batches without a lower median, after which it ends.
constexpr double kStagnantBatches = 100;  // [tuned]
// Limits on the standard deviations: over the bounds' width, over the mean, and for an integer.
constexpr double kWidestSpread = 0.5;    // [chosen]
constexpr double kFinestSpread = 1e-14;  // [chosen]
constexpr double kIntegerSpread = 0.2;   // [chosen]
// A point this many standard deviations past a bound is put on it.
constexpr double kBoundMargin = 1;  // [chosen]

// ---- Log scales ----

// Bounds of one sign suggest one if they are this many times apart. Bounds that hold zero do if one
// is this large, and the scale then has that floor.
constexpr double kWideRatio = 1e3;   // [chosen]
constexpr double kWideBound = 1e4;   // [chosen]
constexpr double kWideFloor = 1e-3;  // [chosen]
// A value below this share of its range suggests one, down to that share.
constexpr double kTinyShare = 1e-6;   // [chosen]
constexpr double kDeepFloor = 1e-16;  // [chosen]

// ---- Convergence ----

// Values are the same within this share of the depth, and also that share of their size. A value
// below the third share of the depth is as good as zero.
constexpr double kSameDepth = 1e-8;   // [chosen]
constexpr double kSameValue = 1e-6;   // [chosen]
constexpr double kZeroDepth = 1e-18;  // [chosen]
// They are the same within this share of the depth too, if the points agree to that share of the
// ranges. Points within the third share are in one basin.
constexpr double kSamePointDepth = 1e-5;  // [chosen]
constexpr double kSamePoint = 1e-6;       // [chosen]
constexpr double kNearPoint = 1e-3;       // [chosen]
// A run pursues differences down to this share of that margin.
constexpr double kResolution = 1e-4;  // [chosen]
// Runs in a row that must end at the incumbent's point, or main runs at its value, and the runs on
// a log scale that must not have improved on it.
constexpr std::size_t kAgreeingRuns = 6;      // [chosen]
constexpr std::size_t kAgreeingMainRuns = 3;  // [chosen]
constexpr std::size_t kLogScaleRuns = 2;      // [chosen]

// ---- Noise ----

// The first size leaves this many batches times sqrt d.
constexpr double kNoisyGenerations = 80;  // [tuned]
constexpr double kNoisySpread = 0.15;     // [tuned]
// Times the paper's rates. Noise makes a covariance drift, so it learns more slowly.
constexpr double kNoisyLearning = 0.8;  // [tuned]
// A stagnant run's size and spread grow by these factors, so many times before it starts afresh.
constexpr double kNoisyGrowth = 2;             // [chosen]
constexpr double kNoisyWidening = 4;           // [tuned]
constexpr std::size_t kNoisyEnlargements = 3;  // [tuned]
// The batches of the first stage, and the factor by which each later one multiplies the count.
constexpr double kFirstStage = 10;    // [chosen]
constexpr double kStageGrowth = 1.6;  // [tuned]
// A race and a measurement take these shares of the evaluations so far, within these limits.
constexpr double kRaceShare = 0.015;       // [tuned]
constexpr double kMeasureShare = 0.02;     // [chosen]
constexpr double kLeastRepeats = 4;        // For each candidate. [chosen]
constexpr double kLeastMeasurements = 10;  // [chosen]
constexpr double kMostMeasurements = 400;  // [chosen]
// The standard errors by which a candidate must beat a more trusted one.
constexpr double kClearLead = 1;  // [chosen]

}  // namespace pyopso::search
