#include "io/checkpoint_file.hpp"

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "io/binary.hpp"
#include "io/files.hpp"
#include "io/output.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

constexpr Index checkpoint_format = 1;

// The checksum is the exclusive or of these two. Neither depends on the number of ranks.

Index checksum(const std::string& state) {
  std::uint64_t sum = 0;
  for (const char byte : state) sum = mix(sum ^ static_cast<unsigned char>(byte));
  return static_cast<Index>(sum);
}

Index checksum(Vec natural) {
  const ReadView entries(natural);
  std::uint64_t sum = 0;
  for (PetscInt i = 0; i < entries.size(); ++i) sum ^= mix(mix(entries.first() + i) ^ bits_of(entries[i]));
  MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_UINT64_T, MPI_BXOR, comm_of(natural));
  return static_cast<Index>(sum);
}

}  // namespace

void write_checkpoint(const std::string& path, const std::string& state, Vec offset) {
  const Ref<Vec> natural = in_natural_order(offset);
  const Index sum = checksum(natural);
  write_hdf5(path, offset, "offset", {size(offset)}, static_cast<Index>(state.size()), [&](Hdf5File& file) {
    file.set_attribute("format_version", checkpoint_format);
    file.set_attribute("checksum", sum ^ checksum(state));
    file.write_text("state", state);
  });
}

Ref<Vec> read_checkpoint(MPI_Comm comm, const std::string& path,
                         const std::function<Ref<Vec>(const std::string&)>& prepare) {
  const std::string name = "the checkpoint " + path;
  std::optional<Hdf5File> file;
  std::string state;
  Index sum = 0;
  std::vector<Index> extent;
  collectively(comm, [&] {
    open_input(path);
    file.emplace(path, name, false);
    require(file->has_attribute("/", "format_version"), path, " is not a checkpoint");
    const Index version = file->integer_attribute("/", "format_version")[0];
    require(version <= checkpoint_format, name, " has the newer format ", version,
            ", and this release reads up to ", checkpoint_format);
    require(file->has("state") && file->has("offset"), path, " is not a checkpoint");
    state = file->read_text("state");
    sum = file->integer_attribute("/", "checksum")[0];
    extent = file->extent("offset");
  });
  Ref<Vec> offset = prepare(state);
  if (!offset) return offset;
  require(extent == std::vector<Index>{size(offset)}, name, " is damaged: its point has the wrong length");
  fill_in_natural_order(offset, [&](Vec natural) {
    collectively(comm, [&] {
      const WriteView entries(natural);
      const std::vector<double> values = file->read("offset", {entries.first()}, {entries.size()});
      std::copy(values.begin(), values.end(), entries.begin());
    });
    require((checksum(natural) ^ checksum(state)) == sum, name, " is damaged: its checksum does not match");
  });
  return offset;
}

}  // namespace ivanov
