// The constants of the search by models. Those marked [tuned] were chosen from two to four values
// on the tuning problems that docs/quality.md lists, where most of them move a score by less than
// its noise. The others follow from the paper named, or from the cost of a fit.
#pragma once

#include <cstddef>

namespace pyopso::model {

// ---- The sampler ----

// The most known points that it takes.
constexpr std::size_t kMostKnown = 2000;
// The first point lies in this share of each range, around the middle.
constexpr double kFirstPointSpread = 0.2;
// The design has one more point than there are variables. With integers, noise or several
// objectives it takes this share of the budget, up to so many points for each variable.
constexpr double kMixedDesignShare = 0.15;
constexpr double kMostDesignPerVariable = 5;
// Past so many variables, the design has one more point for every two, and stays as wide. [tuned]
constexpr double kWholeBoxVariables = 10;
// The share of global steps while neither kind succeeds: plain, under noise and with integers.
// [tuned] The first two fall past so many variables, where a global model knows little.
constexpr double kWideVariables = 15;
constexpr double kNoisyGlobalShare = 0.35;
constexpr double kGlobalShare = 0.1;
constexpr double kMixedGlobalShare = 0.75;
// A kind's odds are multiplied by 1 + weight * its rate of success, which fades by the memory.
constexpr double kSuccessWeight = 2;
constexpr double kSuccessMemory = 0.8;
// A local search starts at least this far from any better sample, and after so many global steps
// for each variable, without and with integers.
constexpr double kRestartDistance = 0.1;
constexpr double kRestartSteps = 1;
constexpr double kMixedRestartSteps = 5;
// The share of the global steps that go to other labels, once the best has all the samples.
constexpr double kBranchShare = 0.9;
// How much of the way a step goes to a bound on which the objective fails, as in interior methods.
constexpr double kOpenBound = 0.9;
// An integer with at most so many values may be a choice.
constexpr double kMostLevels = 12;

// ---- Both models ----

// A variable may take a logarithmic scale if its bounds differ by this factor.
constexpr double kLeastLogSpan = 4;
// The scales are compared whenever the results have grown by the first factor. The other scale must
// leave less unexplained, by the second.
constexpr double kScaleInterval = 1.4;
constexpr double kScaleAdvantage = 0.7;

// By how much a warp must raise the log likelihood. The local model's is high, since a warp that
// sharpens the minimum makes its steps timid. [tuned]
constexpr double kWarpPenalty = 1;
constexpr double kLocalWarpPenalty = 20;
constexpr double kNoisyWarpPenalty = 4;
// Under noise, a point is thought better only by so many standard deviations. [tuned]
constexpr double kDoubt = 1;
// With constraints there is a second fit, and each takes this share of the most points.
constexpr double kConstrainedPoints = 0.7;
constexpr std::size_t kMostPending = 48;
// Under noise and in a front, up to so many constraints each have a process of their own.
constexpr std::size_t kMostSeparate = 4;

// ---- The local model ----

// Its points, for each coefficient of a quadratic [tuned] and in all.
constexpr double kLocalPoints = 2.5;
constexpr double kMostLocalPoints = 180;
// Many variables raise that to so many for each, up to the most. Noise raises it too.
constexpr double kLocalPointsPerVariable = 4;
constexpr double kMostWidePoints = 640;
constexpr double kNoisyLocalPoints = 240;
// A fit stands for one more result for every so many points that it has beyond the first.
constexpr double kFreshPoints = 60;
constexpr double kStalePoints = 16;
// Of two samples within this share of the resolution, it leaves one out. [tuned]
constexpr double kThinning = 0.1;
// The logarithms of the terms' usual weights, beside the spline's 0. [tuned]
constexpr double kPriorConstant = 4;
constexpr double kPriorLinear = 5;
constexpr double kPriorBowl = 4;
constexpr double kPriorDiagonal = 2;
constexpr double kPriorQuadratic = 4;
constexpr double kPriorCubic = -2;
constexpr double kPriorNoise = -4;
constexpr double kPriorFarNoise = -5;
// In degrees of freedom: the pull towards those, and the damping of each change.
constexpr double kWeightPull = 0.05;
constexpr double kWeightDamping = 0.1;

// ---- The trust region ----

// Its resolution, as a share of the box's diagonal: at first [tuned] and at most.
constexpr double kFirstResolution = 0.15;
constexpr double kLargestResolution = 0.3;
// It ends at this resolution times the size of the centre, plus the smallest.
constexpr double kLastResolution = 1e-9;
constexpr double kSmallestResolution = 1e-24;
// It also ends when its values spread over this share of their distance from the best.
constexpr double kHopeless = 0.03;
// The usual rule for the radius, by the ratio of the gain to the expected gain: see Conn, Gould
// and Toint, "Trust-region methods".
constexpr double kPoorRatio = 0.1;
constexpr double kGoodRatio = 0.5;
constexpr double kGrowth = 2;
// The change of the resolution's logarithm, times the number of variables: after a failure; more
// for each round of failures in a row; and after a sample that improved. Shrinking this slowly is
// what lets the model see through a rugged function. [tuned]
constexpr double kShrinkRate = 0.2;
constexpr double kStreakRate = 0.4;
constexpr double kSampleGrowth = 0.7;
// Past so many variables a run has few evaluations for each, and the first rate grows. [tuned]
constexpr double kHasteFrom = 12;
constexpr double kMostHaste = 2.5;
// A search that starts among earlier samples first learns from so many fits to them, and then
// begins with a sample by this chance.
constexpr int kFirstFits = 6;
constexpr double kSampleDueChance = 0.3;
// It does not begin among samples that lie this close, since an earlier search has ended there.
constexpr double kSettledSpacing = 1e-5;
// The range of its factor after a good step. [tuned]
constexpr double kLeastFactor = 0.95;
constexpr double kMostFactor = 1.4;
// A step shorter than this share of the resolution gives way to a sample. If the model's relative
// error, which fades by the memory, is then below kAccurate, the resolution is halved. [tuned]
constexpr double kShortestStep = 0.15;
constexpr double kAccurate = 0.05;
constexpr double kErrorMemory = 0.6;
// A step must be this share of its length away from every sample, and from every pending one.
constexpr double kStepSpacing = 0.01;
constexpr double kPendingSpacing = 0.3;
// So many of the last evaluations are steps, since a sample would be too late to help.
constexpr double kFinalSteps = 3;
// The most variables in which the ellipsoid turns. [tuned]
constexpr std::size_t kMostTurned = 24;
// The power of the Hessian that an accurate model takes out of the shape at each fit, and the most
// that its curvatures may differ by. [tuned]
constexpr double kShapeRate = 0.4;
constexpr double kShapeStep = 100;
// The most that the shape's eigenvalues differ by, without and with constraints [tuned].
constexpr double kShapeLimit = 1e10;
constexpr double kConstrainedShapeLimit = 100;
// A sample is the best of so many candidates, at this share of the resolution from a point up to
// so many steps ahead, by its mean less so many standard deviations. [tuned]
constexpr std::size_t kSampleCandidates = 32;
constexpr double kSampleRadius = 0.8;
constexpr double kSampleAhead = 2;
constexpr double kExploration = 4;
// A step gains along one direction, while a sample meets the curvature of all. So past so many
// variables that share falls, down to the least. [tuned]
constexpr double kCloseSamplesFrom = 20;
constexpr double kLeastSampleRadius = 0.3;
// A step keeps this many standard deviations inside each inequality. [tuned]
constexpr double kMargin = 1;

// ---- The trust region under noise ----

// The resolution is at least where the curvature, and this share of the slope, rise by so many
// standard deviations of a reading. [tuned] Its logarithm grows towards that as in kSampleGrowth.
constexpr double kSlopeShare = 0.1;
constexpr double kRiseOverNoise = 3;
constexpr double kNoisyGrowth = 0.3;
// In place of kShortestStep, without constraints. With them, short steps find the limits.
constexpr double kShortestNoisyStep = 0.3;
// In place of kMargin. The doubt then includes that of the mean of so many readings.
constexpr double kNoisyMargin = 2;
constexpr double kLastReadings = 10;

// ---- The global model ----

constexpr double kMostGlobalPoints = 128;
constexpr double kNoisyGlobalPoints = 192;
// The logarithms of each part of the trend, and of noise that was declared, and the first's spread.
constexpr double kPriorTrend = -2;
constexpr double kDeclaredNoise = -2;
constexpr double kTrendSpread = 3;
// The prior: a length as a share of the box's diagonal, the squared distance between points that
// differ in every choice, the logarithm of the noise's variance, and the logarithms' spreads.
constexpr double kLengthScale = 0.25;
constexpr double kMismatch = 0.8;
constexpr double kGlobalNoise = -6;
constexpr double kLengthSpread = 1.5;
constexpr double kNoiseSpread = 3;
// The variances of the level and the bowl, beside the kernel's 1.
constexpr double kLevelVariance = 4;
constexpr double kBowlVariance = 0.3;
// The panels of 16 candidates. From the first share of them on they lie near good samples, and from
// the second on they climb.
constexpr std::size_t kGlobalPanels = 18;
constexpr double kNearFrom = 0.15;
constexpr double kClimbFrom = 0.5;
// A global step keeps this share of a range away from every sample with the same integers.
constexpr double kGlobalSpacing = 0.01;
// Half the least width of a constraint's limits, in its typical distances from them.
constexpr double kEqualityBand = 0.05;

// ---- Fronts ----

constexpr std::size_t kFrontPanels = 24;
// The rays that measure the hypervolume, with two objectives and with more.
constexpr std::size_t kRaysInPlane = 256;
constexpr std::size_t kRays = 768;
// The reference point lies this share of the front's extent beyond it, and at times up to so much
// more, which lets the front grow at its ends.
constexpr double kLeastReferenceMargin = 0.1;
constexpr double kReferenceMarginSpan = 0.5;
// This share of the steps warp an objective in which the front reaches so many times as far from
// the least value as a typical sample does.
constexpr double kWarpedShare = 0.5;
constexpr double kFarUnits = 4;

}  // namespace pyopso::model
