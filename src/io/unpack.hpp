// Compressed bytes as an ordinary stream.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "io/source.hpp"

namespace ivanov {

/// Fills the buffer with up to `size` more bytes, and returns how many. Zero is the end, with checksums
/// passed.
using Unpacker = std::function<std::size_t(char* buffer, std::size_t size)>;

/// A stream of `length` bytes. Going back starts the unpacking anew. Its errors pass through the stream.
std::unique_ptr<std::istream> unpacked_stream(std::function<Unpacker()> start, Index length,
                                              const std::string& name);

/// Unpacks `bytes` bytes of gzip or zlib from `offset` on. The packed stream must outlive it.
Unpacker inflater(std::istream& packed, Index offset, Index bytes, const std::string& name);
/// The content of a gzip file. It is refused as soon as it, or its numbers, pass `memory` bytes.
std::unique_ptr<std::istream> gunzipped(std::istream& packed, const std::string& path, double memory);

/// Throws if something that unpacks to `bytes` cannot be held in `memory`.
void require_room_to_unpack(const std::string& name, double bytes, double memory);
/// Throws the error of a build that lacks a library.
[[noreturn]] void fail_without(const std::string& path, const char* kind, const char* library,
                               const char* otherwise);

}  // namespace ivanov
