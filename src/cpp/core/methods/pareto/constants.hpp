// The constants of the multi-objective swarm. docs/quality.md says what they were tuned on.
#pragma once

namespace pyopso::pareto {

// A gain in one objective is no fair trade for a loss of more than one over this in another, each
// as a share of the front's extent.
constexpr double kFairTrade = 0.01;

// The swarm has a particle for so many evaluations of its budget, within these limits.
constexpr double kEvaluationsPerParticle = 400;
constexpr double kFewestParticles = 10;
constexpr double kMostParticles = 100;

// Few leaders converge quickly, and many fill the front in. So their number grows with the square
// of the share of the budget that is spent. It begins at the first of these for each objective, and
// ends at the second, or at option "points" if that is more and the budget allows.
constexpr double kFirstLeaders = 3;
constexpr double kLastLeaders = 100;
constexpr double kEvaluationsPerLeader = 80;
// The share of the moves from a leader that start at a corner of the front.
constexpr double kCornerShare = 0.15;
// A neighbour is the nearest of so many leaders drawn at random.
constexpr double kNeighborDraws = 6;
// Until a point is feasible, the share of the moves that start at the one that comes nearest.
constexpr double kNearestShare = 0.8;

// The share of the moves that each kind has whatever its success. A jump out of a local front
// succeeds too rarely to earn its share. Late in a run
// there is no time to follow one up, so that share fades by this much.
constexpr double kLeastShare = 0.03;
constexpr double kLeastSwarmShare = 0.06;
constexpr double kLeastJumpShare = 0.3;
constexpr double kJumpFade = 0.8;
// The evaluations over which success is remembered.
constexpr double kSuccessMemory = 500;

// The lengths of jumps and nudges are shares of a variable's range, and span so many decades. Jumps
// must reach down to the distance between local fronts.
constexpr double kJumpDecades = 1.6;
constexpr double kLongestNudge = 0.04;
constexpr double kNudgeDecades = 2.5;
// The shares of the jumps that go to a bound, and that repeat a length which has succeeded.
constexpr double kBoundJumps = 0.15;
constexpr double kRepeatedJumps = 0.25;
constexpr double kShortestRepeatedJump = 0.02;
// The share of those moves that change one variable. The others add one more with this chance each.
constexpr double kSingleShare = 0.5;
constexpr double kFurtherVariable = 0.5;
// How many of each are remembered, and how many of the steps are mixed in one move.
constexpr double kFormerLeaders = 100;
constexpr double kRememberedSteps = 30;
constexpr double kRememberedJumps = 10;
constexpr double kMixedSteps = 4;
// The share of its last step that a particle keeps, if that bettered its personal best.
constexpr double kInertia = 0.4;

// Personal bests may break the constraints by less and less, until this share of the budget is
// gone.
constexpr double kRelaxedShare = 0.4;
// The most steps that lead a promising point back to the equalities, or to the inequalities.
constexpr double kEqualityRepairs = 8;
constexpr double kInequalityRepairs = 3;
// The share of the moves that are not made to keep the equalities beforehand.
constexpr double kUncorrectedShare = 0.1;

}  // namespace pyopso::pareto
