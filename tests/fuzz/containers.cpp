#include "containers.hpp"

#include <hdf5.h>
#include <zip.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <vector>

namespace {

std::vector<hsize_t> sizes_in(std::string word) {
  std::replace(word.begin(), word.end(), 'x', ' ');
  std::istringstream numbers(word);
  std::vector<hsize_t> sizes;
  for (hsize_t size = 0; sizes.size() < 5 && numbers >> size;) sizes.push_back(size);
  return sizes;
}

hid_t complex_type() {
  const hid_t type = H5Tcreate(H5T_COMPOUND, 2 * sizeof(double));
  H5Tinsert(type, "r", 0, H5T_NATIVE_DOUBLE);
  H5Tinsert(type, "i", sizeof(double), H5T_NATIVE_DOUBLE);
  return type;
}

/// A line that HDF5 refuses makes nothing. A large dataset is left unwritten.
void add_line(hid_t file, hid_t links, const std::string& line) {
  std::istringstream words(line);
  std::string object, attribute, kind, sizes_word, chunk_word, text;
  if (!(words >> object >> attribute >> kind >> sizes_word >> chunk_word)) return;
  const std::vector<hsize_t> sizes = sizes_in(sizes_word);
  const std::vector<hsize_t> chunk = sizes_in(chunk_word);
  double count = 1;
  double reach = 1;
  for (const hsize_t size : sizes) count *= static_cast<double>(size);
  for (const hsize_t size : sizes) reach *= static_cast<double>(size) + 1;
  for (const hsize_t size : chunk) reach *= static_cast<double>(size) + 1;
  const bool small = reach < 1e4;
  if (reach > 1e17 || (!small && attribute != "-")) return;

  const bool is_text = kind == "s" && words >> text;
  const bool is_complex = kind == "c";
  const hid_t type = is_complex ? complex_type()
                                : H5Tcopy(is_text       ? H5T_C_S1
                                          : kind == "f" ? H5T_IEEE_F32BE
                                          : kind == "i" ? H5T_STD_I16LE
                                          : kind == "u" ? H5T_STD_U64LE
                                                        : H5T_IEEE_F64LE);
  if (is_text) H5Tset_size(type, text.size());
  std::vector<double> values;
  for (double value = 0; words >> value;) values.push_back(value);
  values.resize(small ? 2 * static_cast<std::size_t>(count) + 1 : 1);
  text.resize(text.size() * values.size());
  const void* content = is_text ? static_cast<const void*>(text.data()) : values.data();
  const hid_t held = is_text || is_complex ? type : H5T_NATIVE_DOUBLE;
  const hid_t space = H5Screate_simple(static_cast<int>(sizes.size()), sizes.data(), nullptr);
  if (attribute == "-") {
    const hid_t layout = H5Pcreate(H5P_DATASET_CREATE);
    if (chunk.size() == sizes.size()) H5Pset_chunk(layout, static_cast<int>(chunk.size()), chunk.data());
    const hid_t dataset = H5Dcreate2(file, object.c_str(), type, space, links, layout, H5P_DEFAULT);
    if (small) H5Dwrite(dataset, held, H5S_ALL, H5S_ALL, H5P_DEFAULT, content);
    H5Dclose(dataset);
    H5Pclose(layout);
  } else {
    const hid_t made = H5Acreate_by_name(file, object.c_str(), attribute.c_str(), type, space, H5P_DEFAULT,
                                         H5P_DEFAULT, H5P_DEFAULT);
    H5Awrite(made, held, content);
    H5Aclose(made);
  }
  H5Sclose(space);
  H5Tclose(type);
}

}  // namespace

void write_hdf5_from_script(const std::string& path, const std::string& script) {
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  const hid_t file = H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
  // The reader has left the last one open.
  if (file < 0) std::abort();
  const hid_t links = H5Pcreate(H5P_LINK_CREATE);
  H5Pset_create_intermediate_group(links, 1);
  std::istringstream lines(script);
  for (std::string line; std::getline(lines, line);) add_line(file, links, line);
  H5Pclose(links);
  H5Fclose(file);
}

void write_zip_from_members(const std::string& path, const std::string& members) {
  zip_t* archive = zip_open(path.c_str(), ZIP_CREATE | ZIP_TRUNCATE, nullptr);
  for (std::size_t start = members.find("=="); start != std::string::npos;) {
    const std::size_t mark = members.find('=', start + 2);
    if (mark == std::string::npos) break;
    const std::string name = members.substr(start + 2, mark - start - 2);
    start = members.find("==", mark + 1);
    zip_source_t* source =
        zip_source_buffer(archive, members.data() + mark + 1, std::min(start, members.size()) - mark - 1, 0);
    const zip_int64_t index = zip_file_add(archive, name.c_str(), source, 0);
    if (index < 0) zip_source_free(source);
    zip_set_file_compression(archive, index, ZIP_CM_STORE, 0);
  }
  if (zip_close(archive) < 0) zip_discard(archive);
}
