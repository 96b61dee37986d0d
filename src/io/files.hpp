// Opening files, and replacing them safely. Errors name the path and the system's reason.
#pragma once

#include <cstdint>
#include <fstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "ivanov/io.hpp"

namespace ivanov {

/// Opens a regular file, in binary mode.
std::ifstream open_input(const std::string& path);
std::int64_t length_of(std::istream& stream);
/// In lower case, with its dot.
std::string extension(const std::string& path);

/// Parts "file:/variable" at the last colon before which a file exists. Otherwise the variable is empty.
std::pair<std::string, std::string> split_name(const std::string& name);

/// A file that a run reads or writes, with the option that names it.
struct NamedPath {
  std::string option;
  std::string path;
};
/// Throws if writing one of `outputs` would replace another, or one of `inputs`, by whatever path or link.
/// Collective.
void require_distinct(MPI_Comm comm, const std::vector<NamedPath>& outputs,
                      const std::vector<NamedPath>& inputs);

/// Writes beside the path, and takes its place only once all is on disk. A device is written directly.
class AtomicFile {
 public:
  explicit AtomicFile(const std::string& path);
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;
  ~AtomicFile();

  void write(std::string_view bytes);
  /// Throws unless the disk has room for this much.
  void probe_space(std::int64_t bytes);
  /// For a library that writes the file itself.
  const std::string& partial_path() const { return partial_; }
  void commit();

 private:
  [[noreturn]] void fail(int error) const;

  std::string path_;
  std::string target_;
  std::string partial_;
  int descriptor_ = -1;
};

}  // namespace ivanov
