// The one place where text is decoded.
#pragma once

#include <deque>
#include <istream>
#include <limits>
#include <string>

#include "petsc/text.hpp"

namespace ivanov {

/// Reads UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends. Lines come out as UTF-8, with
/// the Unicode forms of the minus and the space made ASCII.
class Lines {
 public:
  /// `memory` is the bytes at hand, which limit the length of a line.
  Lines(std::istream& stream, std::string path, double memory = std::numeric_limits<double>::infinity());

  /// Goes back to the first line.
  void rewind();
  bool next(std::string& line);
  /// The same, but a quoted cell may hold line ends, as in CSV. The number is that of its first line.
  bool next_record(std::string& record);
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
  bool decode_line(std::string& line);

  std::istream& stream_;
  std::string path_;
  const char* encoding_ = nullptr;  ///< Null if it is a superset of ASCII.
  std::string undecoded_;
  std::string buffer_;
  std::size_t position_ = 0;
  bool after_return_ = false;
  std::size_t longest_line_;
  std::deque<std::string> ahead_;  ///< Decoded, and not yet given.
  long decoded_ = 0;
  long number_ = 0;
};

}  // namespace ivanov
