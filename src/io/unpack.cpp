#include "io/unpack.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <string>
#include <utility>

#ifdef IVANOV_HAS_ZLIB
#include <zlib.h>
#endif

#include <cmath>

#include "io/files.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr std::size_t block_size = 1U << 17U;

class UnpackedStream : private std::streambuf, public std::istream {
 public:
  UnpackedStream(std::function<Unpacker()> start, Index length, std::string name)
      : std::istream(this), start_(std::move(start)), length_(length), name_(std::move(name)) {
    exceptions(badbit);
  }

 private:
  using Buffer = std::streambuf;

  Index position() const { return gptr() ? block_start_ + (gptr() - eback()) : sought_; }

  /// Only notes the place, so that asking for the length unpacks nothing.
  Buffer::pos_type seekpos(Buffer::pos_type place, openmode /*mode*/) override {
    sought_ = place;
    setg(nullptr, nullptr, nullptr);
    return place;
  }

  Buffer::pos_type seekoff(Buffer::off_type offset, seekdir from, openmode mode) override {
    return seekpos(offset + (from == beg ? 0 : from == end ? length_ : position()), mode);
  }

  Buffer::int_type underflow() override {
    const Index place = position();
    seekpos(place, in);
    if (place < 0 || place >= length_) return Buffer::traits_type::eof();
    if (!unpack_ || place < block_start_) {
      unpack_ = start_();
      block_start_ = 0;
      block_.clear();
    }
    while (place >= block_end()) next_block();
    setg(block_.data(), block_.data() + (place - block_start_), block_.data() + block_.size());
    return Buffer::traits_type::to_int_type(*gptr());
  }

  Index block_end() const { return block_start_ + static_cast<Index>(block_.size()); }

  void next_block() {
    block_start_ = block_end();
    block_.resize(std::min<Index>(block_size, length_ - block_start_));
    block_.resize(unpack_(block_.data(), block_.size()));
    require(!block_.empty(), name_, " is cut short");
    char more = 0;
    require(block_end() < length_ || unpack_(&more, 1) == 0, name_, " is damaged: it is longer than it says");
  }

  std::function<Unpacker()> start_;
  Index length_;
  std::string name_;
  Unpacker unpack_;
  std::string block_;
  Index block_start_ = 0;
  Index sought_ = 0;
};

#ifdef IVANOV_HAS_ZLIB
class Inflater {
 public:
  Inflater(std::istream& packed, Index offset, Index bytes, std::string name)
      : packed_(packed), offset_(offset), left_(bytes), name_(std::move(name)) {
    constexpr int gzip_or_zlib = MAX_WBITS + 32;
    if (inflateInit2(&state_, gzip_or_zlib) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&state_); }

  std::size_t read(char* buffer, std::size_t size) {
    state_.next_out = reinterpret_cast<Bytef*>(buffer);
    state_.avail_out = static_cast<uInt>(size);
    while (state_.avail_out == size) {
      if (state_.avail_in == 0) refill();
      if (ended_) {
        // Files that were joined have several members, and tapes pad with zeros.
        if (state_.avail_in == 0 || *state_.next_in == 0) break;
        inflateReset(&state_);
      }
      const int status = inflate(&state_, Z_NO_FLUSH);
      ended_ = status == Z_STREAM_END;
      require(status != Z_BUF_ERROR, name_, " is cut short");
      require(ended_ || status == Z_OK, name_, " is damaged: it cannot be unpacked (",
              state_.msg ? state_.msg : "unknown cause", ")");
    }
    return size - state_.avail_out;
  }

 private:
  void refill() {
    block_.resize(std::min<Index>(block_size, left_));
    packed_.clear();
    block_.resize(packed_.seekg(offset_).read(block_.data(), static_cast<Index>(block_.size())).gcount());
    offset_ += static_cast<Index>(block_.size());
    left_ -= static_cast<Index>(block_.size());
    state_.next_in = reinterpret_cast<Bytef*>(block_.data());
    state_.avail_in = static_cast<uInt>(block_.size());
  }

  std::istream& packed_;
  Index offset_;
  Index left_;
  std::string name_;
  std::string block_;
  z_stream state_{};
  bool ended_ = false;
};
#endif

}  // namespace

#ifdef IVANOV_HAS_ZLIB
Unpacker inflater(std::istream& packed, Index offset, Index bytes, const std::string& name) {
  return [state = std::make_shared<Inflater>(packed, offset, bytes, name)](char* buffer, std::size_t size) {
    return state->read(buffer, size);
  };
}
#else
Unpacker inflater(std::istream& /*packed*/, Index /*offset*/, Index /*bytes*/, const std::string& name) {
  fail_without(name, "compressed", "zlib (zlib1g-dev)", "unpack it first");
}
#endif

std::unique_ptr<std::istream> unpacked_stream(std::function<Unpacker()> start, Index length,
                                              const std::string& name) {
  return std::make_unique<UnpackedStream>(std::move(start), length, name);
}

// The length that gzip records is modulo 2^32, and is that of the last member alone.
std::unique_ptr<std::istream> gunzipped(std::istream& packed, const std::string& path, double memory) {
  const auto start = [&packed, path, bytes = length_of(packed)] { return inflater(packed, 0, bytes, path); };
  const Unpacker unpack = start();
  std::string block(block_size, '\0');
  Index length = 0;
  Index words = 0;
  const auto parts = [](unsigned char c) { return static_cast<int>(c <= ' ') | (c == ',') | (c == ';'); };
  while (const std::size_t more = unpack(block.data(), block.size())) {
    length += static_cast<Index>(more);
    int ends = 0;
    for (std::size_t i = 1; i < more; ++i) ends += parts(block[i]) & ~parts(block[i - 1]);
    words += ends;
    // A word of text becomes a double.
    require_room_to_unpack(path, static_cast<double>(std::max(length, 8 * words)), memory);
  }
  return unpacked_stream(start, length, path);
}

void require_room_to_unpack(const std::string& name, double bytes, double memory) {
  require(bytes <= memory, name, " unpacks to ", std::ceil(bytes / 1e6), " MB or more, and only ",
          std::floor(memory / 1e6), " MB of memory are available");
}

void fail_without(const std::string& path, const char* kind, const char* library, const char* otherwise) {
  throw InputError(text(path, " is ", kind, ", and this Ivanov was built without ", library,
                        ": install that and build again, or ", otherwise));
}

}  // namespace ivanov
