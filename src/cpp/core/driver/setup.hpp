// From what a caller asked for to a run that all ranks agree on, fresh or resumed.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "core/config/settings.hpp"
#include "core/hardware/device.hpp"
#include "core/io/checkpoint.hpp"
#include "core/parallel/ranks.hpp"
#include "core/problem/objective.hpp"

namespace pyopso {

struct Observer {
  // Returns 0 to go on, more to stop and less to fail.
  std::function<int()> notify;
  bool from_start;  // Whether it is also told of iteration 0.
};

// Is given evaluations as pyopso_recorder is, and the details of each.
using Recorder = std::function<int(const double* rows, std::size_t count, std::size_t width,
                                   const std::vector<std::string>& details)>;

// Points with evaluations from before the run, as the caller gave them.
struct GivenPoints {
  std::vector<double> points, values, violations, outputs;
  std::vector<std::string> details;
  // Further points, which have no result yet.
  std::vector<double> pending;
};

struct Request {
  Bounds bounds;
  Options options;
  std::vector<Constraint> constraints;
  std::vector<std::size_t> output_sizes;  // Empty unless given before the start.
  GivenPoints known;
  std::string fingerprint;
  std::vector<Observer> observers;
  Recorder recorder;
  std::function<bool()> poll;
  Ranks ranks;
  std::optional<Checkpoint> saved;
};

struct Setup {
  Identity identity;
  Settings settings;
  StopRules rules;
  Placement placement;
  std::shared_ptr<void> lock;  // On the checkpoint, for rank 0.
  std::string saved_fingerprint;
  bool resumed = false;   // Whether it began from a saved state.
  bool observed = false;  // Whether any rank has an observer.
  bool recorded = false;  // Whether rank 0 has a recorder.
  bool on_gpus = false;   // Whether any rank has a GPU.
  int cores = 1;          // This rank's fair share of its host's.
  int place = 0;          // The ranks before this one on its host.
};

// Collective. Leaves the state to resume from, if any, in `request.saved`.
Setup set_up_run(Request& request, const Platform& platform, const Store& store);

}  // namespace pyopso
