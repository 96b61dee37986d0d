// The one place where text is decoded.
#pragma once

#include <istream>
#include <string>

#include "petsc/text.hpp"

namespace ivanov {

/// Reads UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends. Lines come out as UTF-8, with
/// the Unicode forms of the minus and the space made ASCII.
class Lines {
 public:
  Lines(std::istream& stream, std::string path);

  /// Goes back to the first line.
  void rewind();
  bool next(std::string& line);
  long number() const { return number_; }
  const std::string& path() const { return path_; }

  /// Throws an InputError that names the file and the line that was read last.
  template <class... Parts>
  [[noreturn]] void fail(const Parts&... parts) const {
    throw_error(text(parts...));
  }

 private:
  [[noreturn]] void throw_error(const std::string& cause) const;
  bool refill();

  std::istream& stream_;
  std::string path_;
  const char* encoding_ = nullptr;  ///< Null if it is a superset of ASCII.
  std::string undecoded_;
  std::string buffer_;
  std::size_t position_ = 0;
  bool after_return_ = false;
  long number_ = 0;
};

}  // namespace ivanov
