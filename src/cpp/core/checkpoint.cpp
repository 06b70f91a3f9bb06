#include "core/checkpoint.hpp"

#include <array>

#include "core/checksum.hpp"

namespace pyopso {
namespace {

constexpr std::array<unsigned char, 8> kMagic = {0x89, 'P', 'Y', 'O', 'P', 'S', 'O', '\n'};
constexpr std::uint64_t kVersion = 1;
constexpr std::size_t kLengthAt = 16, kHeaderSize = 24, kTrailerSize = 8;

// All but the shards.
void head(Archive& archive, Checkpoint& checkpoint) {
  Identity& identity = checkpoint.identity;
  archive(identity.run_id, identity.bounds, identity.first_options, identity.shape,
          identity.components, identity.constraints_digest, identity.function_digest,
          checkpoint.options, checkpoint.state.common);
}

}  // namespace

Bytes Checkpoint::bytes() {
  Bytes out(kMagic.begin(), kMagic.end());
  Archive archive(out);
  std::uint64_t version = kVersion;
  std::uint64_t length = 0;
  archive(version, length);
  head(archive, *this);
  length = out.size() + sizeof length + kTrailerSize;
  for (const auto& shard : state.shards) length += sizeof(double) * (1 + shard.size());
  out.reserve(length);  // Growing by doubling would take twice the memory of a large swarm.
  archive(state.shards);
  std::memcpy(&out[kLengthAt], &length, sizeof length);
  checksum = crc32(out.data(), out.size());
  archive(checksum);
  return out;
}

bool begins_like_checkpoint(const unsigned char* data, std::size_t size) {
  return size >= kMagic.size() && std::equal(kMagic.begin(), kMagic.end(), data);
}

Checkpoint Checkpoint::parse(const unsigned char* data, std::size_t size) {
  if (!begins_like_checkpoint(data, size))
    fail(Fault::kCheckpoint, "this is not a pyopso checkpoint");
  Archive::require(size >= kHeaderSize + kTrailerSize, "length");
  Archive archive(data + kMagic.size(), size - kMagic.size() - kTrailerSize);
  std::uint64_t version = 0;
  std::uint64_t length = 0;
  archive(version, length);
  if (length != size) {
    fail(Fault::kCheckpoint, "the checkpoint is damaged: it has ", size, " bytes of ", length);
  }
  Checkpoint checkpoint;
  Archive(data + size - kTrailerSize, kTrailerSize)(checkpoint.checksum);
  Archive::require(checkpoint.checksum == crc32(data, size - kTrailerSize), "checksum");
  if (version != kVersion) {
    fail(Fault::kCheckpoint, "the checkpoint has format version ", version,
         ", but this pyopso reads up to version ", kVersion, "; upgrade it");
  }
  head(archive, checkpoint);
  archive(checkpoint.state.shards);
  Archive::require(archive.left() == 0, "length");
  Archive::require(checkpoint.identity.first_options.has(Option::kSeed), "seed");
  try {
    checkpoint.identity.bounds.check();
  } catch (const Error&) {
    Archive::require(false, "bounds");
  }
  return checkpoint;
}

Checkpoint Checkpoint::parse(const Bytes& bytes, const std::string& path) {
  try {
    return parse(bytes.data(), bytes.size());
  } catch (const Error& error) {
    fail(error.fault(), "cannot resume from '", path, "': ", error.what());
  }
}

}  // namespace pyopso
