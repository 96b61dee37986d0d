#include "io/files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>
#include <utility>
#include <vector>

#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

namespace fs = std::filesystem;

constexpr const char* partial_suffix = ".partial";

/// Whether writing `output` destroys `other`. A device loses nothing.
bool replaces(const std::string& output, const std::string& other) {
  std::error_code ignored;
  if (output.empty() || other.empty() || fs::is_other(output, ignored)) return false;
  const auto resolved = [&](const std::string& path) {
    return fs::weakly_canonical(fs::absolute(path, ignored), ignored);
  };
  const fs::path target = resolved(output);
  return fs::equivalent(output, other, ignored) ||
         (!target.empty() &&
          (target == resolved(other) || target.string() + partial_suffix == resolved(other)));
}

}  // namespace

std::ifstream open_input(const std::string& path) {
  struct stat status = {};
  if (stat(path.c_str(), &status) != 0)
    throw InputError(text("cannot read ", path, ": ", std::strerror(errno)));
  require(S_ISREG(status.st_mode), "cannot read ", path, ": it is ",
          S_ISDIR(status.st_mode) ? "a folder" : "not a regular file");
  std::ifstream stream(path, std::ios::binary);
  if (!stream) throw InputError(text("cannot read ", path, ": ", std::strerror(errno)));
  return stream;
}

std::int64_t length_of(std::istream& stream) {
  stream.clear();
  const std::int64_t length = stream.seekg(0, std::ios::end).tellg();
  stream.seekg(0);
  return length;
}

std::string extension(const std::string& path) { return lower_case(fs::path(path).extension().string()); }

std::pair<std::string, std::string> split_name(const std::string& name) {
  std::error_code ignored;
  if (fs::exists(name, ignored)) return {name, ""};
  for (std::size_t colon = name.rfind(':'); colon != std::string::npos && colon > 0;
       colon = name.rfind(':', colon - 1)) {
    if (fs::exists(name.substr(0, colon), ignored)) return {name.substr(0, colon), name.substr(colon + 1)};
  }
  return {name, ""};
}

void require_distinct(MPI_Comm comm, const std::vector<NamedPath>& outputs,
                      const std::vector<NamedPath>& inputs) {
  on_root(comm, [&] {
    for (auto output = outputs.begin(); output != outputs.end(); ++output) {
      const std::string shown = text(output->option, " ", output->path);
      for (const NamedPath& input : inputs) {
        require(!replaces(output->path, split_name(input.path).first), shown, " would overwrite the input ",
                input.option, input.option.empty() ? "" : " ", input.path, ": give it another name");
      }
      for (auto other = outputs.begin(); other != output; ++other) {
        require(!replaces(output->path, other->path) && !replaces(other->path, output->path),
                "two outputs would both be written to one file: ", other->option, " ", other->path, " and ",
                shown);
      }
    }
  });
}

AtomicFile::AtomicFile(const std::string& path) : path_(path), target_(path) {
  struct stat status = {};
  const bool exists = stat(path.c_str(), &status) == 0;
  if (exists && S_ISDIR(status.st_mode)) fail(EISDIR);
  if (exists && access(path.c_str(), W_OK) != 0) fail(errno);
  if (exists && !S_ISREG(status.st_mode)) {
    partial_ = path;
    descriptor_ = open(path.c_str(), O_WRONLY | O_CLOEXEC);
  } else {
    if (exists) target_ = fs::canonical(path).string();
    // One fixed name, so that a run cleans up after one that was killed.
    partial_ = target_ + partial_suffix;
    unlink(partial_.c_str());
    descriptor_ = open(partial_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (exists && descriptor_ >= 0) fchmod(descriptor_, status.st_mode & 0777U);
  }
  if (descriptor_ < 0) fail(errno);
}

AtomicFile::~AtomicFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (partial_ != target_) unlink(partial_.c_str());
}

void AtomicFile::fail(int error) const {
  throw InputError(text("cannot write ", path_, ": ", std::strerror(error)));
}

void AtomicFile::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) fail(errno);
    if (written > 0) bytes.remove_prefix(written);
  }
}

void AtomicFile::probe_space(std::int64_t bytes) {
  if (partial_ == target_) fail(ESPIPE);
#if defined(_POSIX_ADVISORY_INFO) && _POSIX_ADVISORY_INFO > 0
  const int error = posix_fallocate(descriptor_, 0, bytes);
  if (error == ENOSPC || error == EDQUOT || error == EFBIG) fail(error);
#else
  const std::string zeros(1 << 16, '\0');
  for (; bytes > 0; bytes -= static_cast<std::int64_t>(zeros.size())) write(zeros);
#endif
  if (ftruncate(descriptor_, 0) != 0) fail(errno);
}

void AtomicFile::commit() {
  if (partial_ == target_) return;
  if (fsync(descriptor_) != 0 || close(std::exchange(descriptor_, -1)) != 0) fail(errno);
  if (rename(partial_.c_str(), target_.c_str()) != 0) fail(errno);
  partial_ = target_;
}

void check_writable(MPI_Comm comm, const std::string& path) {
  on_root(comm, [&] {
    if (in_first_group(comm) && !fs::is_fifo(path)) AtomicFile{path};
  });
}

}  // namespace ivanov
