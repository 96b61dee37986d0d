// The little of HDF5 that the project needs. Each process works on its own, with no MPI-IO.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/binary.hpp"

namespace ivanov {

/// Failures throw an InputError that names the file.
class Hdf5File {
 public:
  /// Creates the file at `path` if `create`. Messages call it `shown`.
  Hdf5File(const std::string& path, const std::string& shown, bool create);
  Hdf5File(const Hdf5File&) = delete;
  Hdf5File& operator=(const Hdf5File&) = delete;
  ~Hdf5File();

  /// Throws if writing has failed.
  void close();

  bool has(const std::string& name) const;
  bool has_dataset(const std::string& name) const;
  /// The paths of all datasets.
  std::vector<std::string> datasets() const;

  bool has_attribute(const std::string& object, const std::string& name) const;
  std::vector<Index> integer_attribute(const std::string& object, const std::string& name) const;
  /// Empty if the attribute is absent, or is not of this kind.
  std::vector<double> real_attribute(const std::string& object, const std::string& name) const;
  bool is_floating_attribute(const std::string& object, const std::string& name) const;
  std::string text_attribute(const std::string& object, const std::string& name) const;

  /// What a dataset says of itself.
  struct Dataset {
    Extent extent;
    Extent chunk;                ///< What is stored and unpacked in one piece.
    Encoding encoding{};         ///< Its kind is 'c' if it is complex, and zero if it does not hold numbers.
    std::optional<double> fill;  ///< What its writer chose for the entries that were never written.
  };
  Dataset describe(const std::string& dataset) const;
  /// Refuses a dataset that is not of numbers, or, unless `gaps`, that holds less than its shape
  /// promises.
  Extent extent(const std::string& dataset, bool gaps = false) const;
  /// Reads a box of a dataset, last index fastest. Of complex numbers, it reads one part.
  std::vector<double> read(const std::string& dataset, const Extent& first, const Extent& count,
                           bool imaginary = false) const;
  std::string read_text(const std::string& dataset) const;

  void set_attribute(const std::string& name, Index value);
  void create(const std::string& dataset, const Extent& extent, bool complex);
  /// `first` counts with the last index fastest. A complex number takes two values, and counts as two.
  void write(const std::string& dataset, Index first, const std::vector<double>& values);
  void write_text(const std::string& dataset, const std::string& content);

 private:
  struct Open;
  std::unique_ptr<Open> open_;
};

}  // namespace ivanov
