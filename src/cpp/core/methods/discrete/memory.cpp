#include "core/methods/discrete/memory.hpp"

#include <algorithm>
#include <cstring>

#include "rules/random.hpp"

namespace pyopso::discrete {
namespace {

// docs/variables.md states these.
constexpr std::size_t kMostPoints = 2'000'000, kMostOutputs = 16'000'000;
constexpr std::size_t kShortestSummed = 32;

}  // namespace

// A sum over the coordinates is quicker than a chain, since its terms do not wait for each other.
Digest Memory::digest(const double* point, std::size_t dim) const {
  const auto bits_of = [&](std::size_t j) {
    const double x = point[j] + 0.0;  // Turns -0 into 0.
    std::uint64_t bits = 0;
    std::memcpy(&bits, &x, sizeof bits);
    return bits;
  };
  const auto turned = [](std::uint64_t bits) { return bits >> 32 | bits << 32; };
  Digest digest;
  if (chained || dim < kShortestSummed) {
    for (std::size_t j = 0; j < dim; ++j) {
      digest.high = output_at((digest.high ^ bits_of(j)) + kGolden);
      digest.low = output_at(digest.low + turned(bits_of(j)) * kGolden + 1);
    }
    return digest;
  }
  for (std::size_t j = 0; j < dim; ++j) {
    const std::uint64_t term = output_at(bits_of(j) + (j + 1) * kGolden);
    digest.low += term;
    digest.high += term * turned(term);
  }
  return digest;
}

bool Memory::full() const { return size() > kMostPoints || outputs_.size() > kMostOutputs; }

std::size_t Memory::slot_of(const Digest& digest) const {
  const std::size_t mask = slots_.size() - 1;
  std::size_t slot = digest.low & mask;
  while (slots_[slot] != 0 && !(digests_[slots_[slot] - 1] == digest)) slot = (slot + 1) & mask;
  return slot;
}

std::size_t Memory::find(const Digest& digest) const {
  const std::uint32_t held = slots_[slot_of(digest)];
  return held == 0 ? kNobody : held - 1;
}

void Memory::index() {
  std::size_t slots = 16;
  while (slots < 2 * size()) slots *= 2;
  slots_.assign(slots, 0);
  for (std::size_t entry = 0; entry < size(); ++entry)
    slots_[slot_of(digests_[entry])] = static_cast<std::uint32_t>(entry + 1);
}

std::size_t Memory::add(const Digest& digest) {
  digests_.push_back(digest);
  values_.push_back(kNaN);
  violations_.push_back(-1.0);
  outputs_.resize(size() * width_, kNaN);
  slots_[slot_of(digest)] = static_cast<std::uint32_t>(size());
  if (2 * size() > slots_.size()) index();
  return size() - 1;
}

void Memory::finish(std::size_t entry, Score score, const double* outputs, std::size_t width) {
  // Outputs are added only while every evaluation so far has failed.
  if (std::exchange(width_, width) != width) outputs_.assign(size() * width, kNaN);
  values_[entry] = score.value;
  violations_[entry] = score.violation;
  std::copy_n(outputs, width, outputs_.data() + entry * width);
}

void Memory::keep_only(const std::vector<std::size_t*>& entries) {
  Memory kept;
  kept.chained = chained;
  for (std::size_t* entry : entries) {
    std::size_t found = kept.find(digests_[*entry]);
    if (found == kNobody) {
      found = kept.add(digests_[*entry]);
      kept.finish(found, score(*entry), outputs(*entry), width_);
    }
    *entry = found;
  }
  *this = std::move(kept);
}

void Memory::keep_finished() {
  std::vector<std::size_t> finished;
  for (std::size_t entry = 0; entry < size(); ++entry) {
    if (!pending(entry)) finished.push_back(entry);
  }
  std::vector<std::size_t*> entries;
  entries.reserve(finished.size());
  for (std::size_t& entry : finished) entries.push_back(&entry);
  keep_only(entries);
}

void Memory::serialize(Serializer& serializer) {
  serializer(digests_, values_, violations_, outputs_, width_);
  if (!serializer.loading()) return;
  Serializer::require(values_.size() == size() && violations_.size() == size() &&
                          width_ <= kMostOutputs && outputs_.size() == size() * width_ &&
                          std::none_of(violations_.begin(), violations_.end(),
                                       [](double violation) { return std::isnan(violation); }),
                      "memory");
  index();
}

}  // namespace pyopso::discrete
