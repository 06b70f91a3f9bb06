// A stack that a function can leave and come back to.
#pragma once

#include <ucontext.h>

#include <cstddef>
#include <cstdint>
#include <vector>

#if defined(__SANITIZE_ADDRESS__)
#define EMULATION_HAS_ASAN
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define EMULATION_HAS_ASAN
#endif
#endif
#ifdef EMULATION_HAS_ASAN
#include <sanitizer/common_interface_defs.h>
#endif

#ifdef __x86_64__
// swapcontext makes a system call, which would be most of the emulation's time.
extern "C" void emulation_switch(void** from, void* to);
asm(R"(
  .pushsection .text
  .hidden emulation_switch
  .globl emulation_switch
emulation_switch:
  .irp r, rbp, rbx, r12, r13, r14, r15
  pushq %\r
  .endr
  movq %rsp, (%rdi)
  movq %rsi, %rsp
  .irp r, r15, r14, r13, r12, rbx, rbp
  popq %\r
  .endr
  popq %rax
  jmpq *%rax
  .popsection
)");
#endif

namespace emulation {

class Fibre {
 public:
  // Stands for the stack that starts the others.
  Fibre() = default;

  // `main` must call `arrive` first, and never return.
  explicit Fibre(void (*main)()) : stack_(std::size_t{1} << 13) {
    bottom_ = stack_.data();
    bytes_ = stack_.size() * sizeof(void*);
#ifdef __x86_64__
    // Six registers, the address to jump to, and a return address that aligns the stack.
    void** top = stack_.data() + stack_.size() - 8;
    top[6] = reinterpret_cast<void*>(main);
    state_ = static_cast<void*>(top);
#else
    getcontext(&state_);
    state_.uc_stack = {stack_.data(), 0, bytes_};
    makecontext(&state_, main, 0);
#endif
  }

  // Runs `next` until it yields to this one again.
  void yield_to(Fibre& next) {
#ifdef EMULATION_HAS_ASAN
    __sanitizer_start_switch_fiber(&fake_stack_, next.bottom_, next.bytes_);
#endif
#ifdef __x86_64__
    emulation_switch(&state_, next.state_);
#else
    swapcontext(&state_, &next.state_);
#endif
    arrive(next);
  }

  void arrive([[maybe_unused]] Fibre& from) {
#ifdef EMULATION_HAS_ASAN
    __sanitizer_finish_switch_fiber(fake_stack_, &from.bottom_, &from.bytes_);
#endif
  }

 private:
  std::vector<void*> stack_;
  const void* bottom_ = nullptr;
  std::size_t bytes_ = 0;
  [[maybe_unused]] void* fake_stack_ = nullptr;
#ifdef __x86_64__
  void* state_ = nullptr;
#else
  ucontext_t state_{};
#endif
};

}  // namespace emulation
