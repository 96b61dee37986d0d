// From the array in a file to the matrix or vector that was asked for.
#pragma once

#include <memory>
#include <string>

#include "io/source.hpp"

namespace ivanov {

/// How a file was understood.
struct Reading {
  Shape shape;  ///< A vector is a column.
  ArrayLayout layout;
  std::string variable;
  /// The size, and what was taken and left out, on one line.
  std::string description;
  bool pairs = false;  ///< Whether each row of the shape comes as two, its real and its imaginary part.
  bool is_table = false;
  bool may_start_with_header = false;
  HeaderDoubt header_doubt = HeaderDoubt::none;
};

/// Picks rows and columns, makes a vector of an array, and refuses entries that are not finite.
class Selection {
 public:
  Selection(std::unique_ptr<Source> source, std::string path, const Wanted& wanted);

  const Reading& reading() const { return reading_; }
  bool parallel() const { return source_->parallel; }
  /// The values that it gives are real.
  void read(int part, int parts, const Sink& sink);

 private:
  void pick(const Wanted& wanted);
  void flatten(const Wanted& wanted);
  std::string describe(bool matrix) const;

  std::unique_ptr<Source> source_;
  std::string path_;
  /// The source's columns, once sizes of one are dropped and a row is stood upright.
  Index width_ = 0;
  Ranges rows_;
  Ranges columns_;
  Extent picked_;
  bool vector_ = false;
  bool keeps_missing_;
  bool keeps_infinite_;
  Reading reading_;
};

}  // namespace ivanov
