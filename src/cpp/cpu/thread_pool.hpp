// Teams of threads for a build without OpenMP. That is the default on macOS, where a second copy of
// the OpenMP library, such as PyTorch brings, aborts the process.
#pragma once

#include <cstddef>
#include <functional>

namespace pyopso {

// macOS would give a thread 512 kB, which is too little for many a Fortran objective.
constexpr std::size_t kPoolStackBytes = std::size_t{8} << 20;

// Calls `member(thread, size)`, which must not throw, on a team of at most `size` threads. Thread 0
// is the caller's, and it keeps the others for its next call. A call within a team runs alone.
void run_on_pool(int size, const std::function<void(int, int)>& member);
// The largest team that the calling thread has threads for, or 0 within a team.
int pool_size();

}  // namespace pyopso
