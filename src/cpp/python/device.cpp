// Asked points that stay on a GPU, and the DLPack capsules that arrays there travel in.
#include "python/device.hpp"

#include <pybind11/stl.h>

#include <array>
#include <memory>
#include <vector>

namespace pyopso::binding {
namespace {

// DLPack's binary interface, in major version 1 and from before it had versions.
struct Tensor {
  void* data;
  int32_t device_type, device_id;
  int32_t rank;
  uint8_t kind, bits;
  uint16_t lanes;
  int64_t *shape, *strides;
  uint64_t byte_offset;
};

struct OldExport {
  static constexpr const char* kName = "dltensor";
  Tensor tensor;
  void* owner;
  void (*deleter)(OldExport*);
};

struct VersionedExport {
  static constexpr const char* kName = "dltensor_versioned";
  uint32_t major = 1, minor = 0;
  void* owner;
  void (*deleter)(VersionedExport*);
  uint64_t flags;
  Tensor tensor;
};

constexpr int32_t kCudaMemory = 2;
constexpr uint8_t kFloatKind = 2;

struct DeviceBatch {
  std::shared_ptr<pyopso_device_batch> it;
};

// Keeps the batch alive for a consumer, which may let go on any thread and without the GIL.
template <class Export>
struct Loan {
  Export exported{};
  DeviceBatch batch;
  std::array<int64_t, 2> shape{}, strides{};
};

template <class Export>
py::capsule lend(const DeviceBatch& batch, std::size_t first, std::size_t count) {
  const pyopso_device_batch& it = *batch.it;
  if (first > it.count || count > it.count - first) throw py::index_error("no such rows");
  const auto dim = static_cast<int64_t>(it.dim);
  auto loan = std::make_unique<Loan<Export>>(
      Loan<Export>{{}, batch, {static_cast<int64_t>(count), dim}, {dim, 1}});
  Export& exported = loan->exported;
  exported.tensor = {
      it.points + first * it.dim, kCudaMemory,          it.device, 2, kFloatKind, 64, 1,
      loan->shape.data(),         loan->strides.data(), 0};
  exported.owner = loan.get();
  exported.deleter = [](Export* self) { delete static_cast<Loan<Export>*>(self->owner); };
  // A consumer renames the capsule, and then calls the deleter itself.
  PyObject* capsule = PyCapsule_New(&exported, Export::kName, [](PyObject* self) {
    if (PyCapsule_IsValid(self, Export::kName) == 0) return;
    auto* unused = static_cast<Export*>(PyCapsule_GetPointer(self, Export::kName));
    unused->deleter(unused);
  });
  if (capsule == nullptr) throw py::error_already_set();
  loan.release();  // NOLINT(bugprone-unused-return-value): the capsule owns it
  return py::reinterpret_steal<py::capsule>(capsule);
}

// Leaves the capsule unconsumed, so the memory lasts as long as it does.
py::tuple describe_capsule(const py::capsule& capsule) {
  const auto holding = [&](const char* name) {
    return PyCapsule_IsValid(capsule.ptr(), name) != 0 ? capsule.get_pointer() : nullptr;
  };
  const auto* old = static_cast<const OldExport*>(holding(OldExport::kName));
  const auto* versioned = static_cast<const VersionedExport*>(holding(VersionedExport::kName));
  if (old == nullptr && (versioned == nullptr || versioned->major != 1)) {
    throw py::type_error("__dlpack__ must return an unused capsule of DLPack 0 or 1");
  }
  const Tensor& tensor = old != nullptr ? old->tensor : versioned->tensor;
  const auto list = [&](const int64_t* numbers) {
    return numbers != nullptr ? std::vector<int64_t>(numbers, numbers + tensor.rank)
                              : std::vector<int64_t>();
  };
  return py::make_tuple(reinterpret_cast<uintptr_t>(tensor.data) + tensor.byte_offset, tensor.kind,
                        tensor.bits * tensor.lanes, list(tensor.shape), list(tensor.strides));
}

Array<unsigned char> fetch(const DeviceBatch& batch, uintptr_t address, std::size_t bytes,
                           uintptr_t stream) {
  Array<unsigned char> copy(static_cast<py::ssize_t>(bytes));
  void* to = copy.mutable_data();
  check(without_gil([&] {
    // NOLINTBEGIN(performance-no-int-to-ptr): both protocols pass addresses as integers
    return pyopso_device_fetch(batch.it.get(), to, reinterpret_cast<const void*>(address), bytes,
                               reinterpret_cast<void*>(stream));
    // NOLINTEND(performance-no-int-to-ptr)
  }));
  return copy;
}

}  // namespace

void bind_device(py::module_& module, py::class_<Engine>& engine) {
  py::class_<DeviceBatch>(module, "DeviceBatch")
      .def("describe",
           [](const DeviceBatch& batch) {
             const pyopso_device_batch& it = *batch.it;
             return py::make_tuple(reinterpret_cast<uintptr_t>(it.points), it.count, it.dim,
                                   reinterpret_cast<uintptr_t>(it.stream), it.device);
           })
      .def("lend",
           [](const DeviceBatch& batch, std::size_t first, std::size_t count, bool versioned) {
             return versioned ? lend<VersionedExport>(batch, first, count)
                              : lend<OldExport>(batch, first, count);
           })
      .def("fetch", &fetch)
      .def("wait", [](const DeviceBatch& batch) {
        check(without_gil([&] { return pyopso_device_wait(batch.it.get()); }));
      });
  module.def("describe_capsule", &describe_capsule);
  engine.def("ask_device", [](Engine& self) {
    pyopso_device_batch* batch = nullptr;
    self.call_released(pyopso_ask_device, &batch);
    return DeviceBatch{{batch, pyopso_device_batch_destroy}};
  });
}

}  // namespace pyopso::binding
