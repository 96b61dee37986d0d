// Reading the files that a program's options name.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "io/input.hpp"

namespace ivanov {

/// The vectors on one side of a matrix: x's, or the data's.
struct Side {
  Vec like;
  std::string origin;  ///< Says where their size comes from.
  /// That of the first array among them. The others must agree with it.
  ArrayLayout layout = {};
  std::string layout_origin = {};
  bool read = false;  ///< Whether any of them came from a file.
};

/// Prints a line for each file, and notes it among the summary's labels. An `option` is such as "-data".
class Inputs {
 public:
  explicit Inputs(std::map<std::string, std::string>& labels) : labels_(labels) {}

  /// These options, and those that say how each is read.
  static std::vector<std::string> options_of(const std::vector<std::string>& options);
  /// Finds a file that is missing before any is read.
  void require_files(const std::vector<std::string>& needed, const std::vector<std::string>& optional);

  Ref<Mat> matrix(const std::string& option, const ReadOptions& defaults);
  Ref<Vec> vector(const std::string& option, const ReadOptions& defaults);
  Ref<Vec> vector(const std::string& option, Side& side);
  /// Null if the option is not given. With only a column, it is read from the file of `fallback`.
  /// `gaps` says which values that are not finite it may hold.
  Ref<Vec> vector_or_number(const std::string& option, Side& side, const ReadOptions& gaps = {},
                            const std::string& fallback = "");

  /// The matrix of a linear system, and then its data, whose size settles whether the matrix has a header.
  /// Either may be complex, and then gives pairs.
  Ref<Mat> system_matrix(const std::string& option, const ReadOptions& gaps);
  Ref<Vec> data(const std::string& option, Side& side, const ReadOptions& gaps);

  bool has_complex_matrix() const { return matrix_.pairs; }

  /// `name` is for the error if it is not symmetric.
  Ref<Mat> symmetric_matrix(const std::string& option, const std::string& name, const Side* side = nullptr);
  /// The columns of a matrix with a row for each of the side's entries. `each` says what a column is.
  std::vector<Ref<Vec>> columns(const std::string& option, const Side& side, const std::string& each,
                                bool takes_complex = false);

  const std::string& path(const std::string& option);
  /// The option with its value, for messages.
  std::string shown(const std::string& option);

 private:
  Wanted wanted(const std::string& option, const ReadOptions& defaults = {});
  void report(const std::string& option, const Reading& reading, const std::string& more = "");
  void require_size(const std::string& option, const Reading& reading, const Side& side);
  Ref<Vec> vector(const std::string& option, Wanted wanted, Side& side, Reading& reading);

  std::map<std::string, std::string>& labels_;
  std::string matrix_option_;
  Reading matrix_;
  std::string data_file_;
  std::string data_variable_;
};

}  // namespace ivanov
