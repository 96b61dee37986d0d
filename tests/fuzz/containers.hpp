// Sound containers around fuzzed content. Fuzzing their bytes would test HDF5 and libzip, and not our
// readers.
#pragma once

#include <string>

/// Each line is `OBJECT ATTRIBUTE TYPE SIZES CHUNK VALUES`. The attribute `-` makes a dataset. The type is d,
/// f, i, u, c for complex, or s for one word of text. Sizes and chunks are written as 2x3, or as `-` for
/// none.
void write_hdf5_from_script(const std::string& path, const std::string& script);
/// Each member is `==NAME=CONTENT`.
void write_zip_from_members(const std::string& path, const std::string& members);
