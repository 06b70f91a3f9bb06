// This machine, as the core sees it.
#pragma once

#include "core/checkpoint.hpp"
#include "core/device.hpp"

namespace pyopso {

const Platform& host_platform();
const Store& file_store();

bool has_cuda();
int cuda_devices() noexcept;

}  // namespace pyopso
