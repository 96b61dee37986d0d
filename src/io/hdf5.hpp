// The little of HDF5 that the project needs. Each process works on its own, with no MPI-IO.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/source.hpp"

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
  /// The paths of all datasets.
  std::vector<std::string> datasets() const;
  bool has_attribute(const std::string& object, const std::string& name) const;
  std::vector<Index> integer_attribute(const std::string& object, const std::string& name) const;
  /// Refuses a dataset that is not of real numbers, or that holds less than its shape promises.
  std::vector<Index> extent(const std::string& dataset) const;
  /// Reads `count` slices along the slowest dimension, from `first` on.
  std::vector<double> read(const std::string& dataset, Index first, Index count) const;
  std::string read_text(const std::string& dataset) const;

  void set_attribute(const std::string& name, Index value);
  void create(const std::string& dataset, Index length);
  void write(const std::string& dataset, Index first, const std::vector<double>& values);
  void write_text(const std::string& dataset, const std::string& content);

 private:
  struct Open;
  std::unique_ptr<Open> open_;
};

}  // namespace ivanov
