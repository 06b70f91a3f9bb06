// This machine, as the core sees it.
#pragma once

#include "core/checkpoint.hpp"
#include "core/device.hpp"

namespace pyopso {

const Platform& host_platform();
const Store& file_store();

// The CUDA module defines these, or else cuda/absent.cpp.
bool has_cuda();
int cuda_devices() noexcept;
std::unique_ptr<Device> make_cuda_device(int place);

}  // namespace pyopso
