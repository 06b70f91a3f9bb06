#include "core/io/checkpoint.hpp"

#include <array>

#include "core/base/checksum.hpp"
#include "core/io/old_formats.hpp"

namespace pyopso {
namespace {

constexpr std::array<unsigned char, 8> kMagic = {0x89, 'P', 'Y', 'O', 'P', 'S', 'O', '\n'};
constexpr std::uint64_t kVersion = Serializer::kFormat;
constexpr std::size_t kLengthAt = 16, kHeaderSize = 24, kTrailerSize = 8;

// All but the shards.
void head(Serializer& serializer, Checkpoint& checkpoint) {
  Identity& identity = checkpoint.identity;
  serializer(identity.run_id, identity.bounds);
  serializer.section(
      "options", [&] { serializer(identity.first_options, identity.shape, checkpoint.options); });
  serializer.section("problem", [&] {
    serializer(identity.components, identity.constraints_digest, identity.function_digest);
  });
  serializer.optional_section("known", !identity.known.values.empty(),
                              [&] { serializer(identity.known); });
  serializer.optional_section("fingerprint", !identity.fingerprint.empty(),
                              [&] { serializer(identity.fingerprint); });
  serializer.optional_section("weights", !identity.constraint_weights.empty(),
                              [&] { serializer(identity.constraint_weights); });
  serializer.optional_section("best_outputs", identity.best_has_outputs,
                              [&] { serializer(identity.best_has_outputs); });
  serializer.optional_section("hints", !identity.hints.empty(),
                              [&] { serializer(identity.hints); });
  serializer.section("state", [&] { serializer(checkpoint.state.common); });
}

void shards(Serializer& serializer, Checkpoint& checkpoint) {
  serializer.section("shards", [&] { serializer(checkpoint.state.shards); });
}

}  // namespace

Bytes Checkpoint::bytes() {
  Bytes out(kMagic.begin(), kMagic.end());
  Serializer serializer(out);
  std::uint64_t version = kVersion;
  std::uint64_t length = 0;
  serializer(version, length);
  head(serializer, *this);
  // Growing by doubling would take twice the memory of a large swarm.
  length = out.size() + sizeof(Tag) + 2 * sizeof length + kTrailerSize;
  for (const Shard& shard : state.shards) {
    length += sizeof(Tag) + sizeof(double) * (1 + shard.numbers.size());
  }
  out.reserve(length);
  shards(serializer, *this);
  assert(length == out.size() + kTrailerSize);
  std::memcpy(&out[kLengthAt], &length, sizeof length);
  checksum = crc32(out.data(), out.size());
  serializer(checksum);
  return out;
}

bool begins_like_checkpoint(const unsigned char* data, std::size_t size) {
  return size >= kMagic.size() && std::equal(kMagic.begin(), kMagic.end(), data);
}

Checkpoint Checkpoint::parse(const unsigned char* data, std::size_t size) {
  if (!begins_like_checkpoint(data, size))
    fail(Fault::kCheckpoint, "this is not a pyopso checkpoint");
  Serializer::require(size >= kHeaderSize + kTrailerSize, "length");
  Serializer serializer(data + kMagic.size(), size - kMagic.size() - kTrailerSize);
  std::uint64_t version = 0;
  std::uint64_t length = 0;
  serializer(version, length);
  if (length != size) {
    fail(Fault::kCheckpoint, "the checkpoint is damaged: it has ", size, " bytes of ", length);
  }
  Checkpoint checkpoint;
  Serializer(data + size - kTrailerSize, kTrailerSize)(checkpoint.checksum);
  Serializer::require(checkpoint.checksum == crc32(data, size - kTrailerSize), "checksum");
  if (version == 0 || version > kVersion) {
    fail(Fault::kCheckpoint, "the checkpoint has format version ", version,
         ", but this pyopso reads up to version ", kVersion, "; upgrade it");
  }
  checkpoint.state.format = std::max<std::uint64_t>(version, 2);
  if (version == 1) {
    load_format_1(serializer, checkpoint);
  } else {
    head(serializer, checkpoint);
    shards(serializer, checkpoint);
  }
  Serializer::require(serializer.left() == 0, "length");
  Serializer::require(checkpoint.identity.first_options.has(Option::kSeed), "seed");
  try {
    checkpoint.identity.bounds.check();
  } catch (const Error&) {
    Serializer::require(false, "bounds");
  }
  return checkpoint;
}

Checkpoint Checkpoint::parse(const Bytes& bytes, const std::string& path) {
  try {
    return parse(bytes.data(), bytes.size());
  } catch (const Error& error) {
    fail(error.fault(), about(Option::kCheckpoint), "cannot resume from '", path,
         "': ", error.what());
  }
}

}  // namespace pyopso
