// One finished evaluation in a journal. docs/formats.md describes its bytes.
#pragma once

#include <vector>

#include "core/problem/evaluation.hpp"

namespace pyopso {

struct JournalRecord {
  std::uint64_t run_id = 0, id = 0;
  std::uint32_t point_checksum = 0;
  Score score;
  std::vector<double> outputs;
  std::vector<std::size_t> output_sizes;
  Annotation annotation;
  LocalData local;
  // Most records leave it out.
  std::vector<double> point;

  void serialize(Serializer& serializer) {
    serializer(run_id, id, point_checksum, score, outputs, output_sizes, annotation, local);
    serializer.optional_section("point", !point.empty(), [&] { serializer(point); });
  }
  // Adds a multiple of 8 bytes.
  void append_to(Bytes& bytes);
};

// The whole records of that run, in order. Whatever lies between them is passed over.
std::vector<JournalRecord> parse_journal(const Bytes& bytes, std::uint64_t run_id);

}  // namespace pyopso
