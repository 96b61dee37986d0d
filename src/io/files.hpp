// Opening files, and replacing them safely. Errors name the path and the system's reason.
#pragma once

#include <cstdint>
#include <fstream>
#include <string>
#include <string_view>

#include "ivanov/io.hpp"

namespace ivanov {

/// Opens a regular file, in binary mode.
std::ifstream open_input(const std::string& path);
std::int64_t length_of(std::istream& stream);
/// In lower case, with its dot.
std::string extension(const std::string& path);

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
