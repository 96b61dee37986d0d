#include "io/lines.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <string_view>
#include <utility>

#include "io/cells.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr double longest_line = 1U << 29U;
/// A line's copies, and the list of its cells, take up to this many bytes for each of its own.
constexpr double line_overhead = 40;
/// A quote that is still open after so many lines was a stray one.
constexpr std::size_t most_lines_of_a_cell = 100;

/// Appends `input` to `output` as UTF-8, and leaves in `input` what did not convert. Returns errno, or 0.
int convert(const char* encoding, std::string& input, std::string& output) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  require(reinterpret_cast<std::intptr_t>(converter) != -1, "this system's iconv cannot read ", encoding);
  const std::size_t start = output.size();
  std::size_t room = 3 * input.size();
  std::size_t left = input.size();
  output.resize(start + room);
  char* from = input.data();
  char* to = output.data() + start;
  const int error = iconv(converter, &from, &left, &to, &room) == static_cast<std::size_t>(-1) ? errno : 0;
  iconv_close(converter);
  output.resize(output.size() - room);
  input.erase(0, input.size() - left);
  return error;
}

/// By the byte-order mark or, without one, by where the zero bytes of an ASCII first letter fall.
const char* wide_encoding(const std::array<unsigned char, 4>& head) {
  const bool little = head[0] == 0xFF ? head[1] == 0xFE : head[0] != 0 && head[1] == 0;
  if (little) return head[2] == 0 && head[3] == 0 ? "UTF-32LE" : "UTF-16LE";
  if (head[0] == 0 && head[1] == 0) return "UTF-32BE";
  return head[0] == 0 || (head[0] == 0xFE && head[1] == 0xFF) ? "UTF-16BE" : nullptr;
}

void normalise(std::string& line) {
  // Numbers are ASCII in every code page, so the guess matters only for the names of columns.
  for (const char* encoding : {"UTF-8", "CP1252", "ISO-8859-1"}) {
    std::string input = line;
    std::string output;
    if (convert(encoding, input, output) != 0) continue;
    line = std::move(output);
    break;
  }
  static constexpr std::pair<std::string_view, std::string_view> plain[] = {
      {"\u2212", "-"}, {"\u2013", "-"}, {"\u2010", "-"}, {"\u2011", "-"}, {"\u2012", "-"}, {"\uFF0D", "-"},
      {"\u00A0", " "}, {"\u202F", " "}, {"\u2009", " "}, {"\u3000", " "}, {"\uFEFF", ""},  {"\u200B", ""}};
  std::string result;
  for (std::string_view rest = line; !rest.empty();) {
    std::pair<std::string_view, std::string_view> swap = {rest.substr(0, 1), rest.substr(0, 1)};
    if (static_cast<unsigned char>(rest[0]) >= 0xC2) {
      for (const auto& candidate : plain) {
        if (rest.substr(0, candidate.first.size()) == candidate.first) swap = candidate;
      }
    }
    result += swap.second;
    rest.remove_prefix(swap.first.size());
  }
  line = std::move(result);
}

}  // namespace

Lines::Lines(std::istream& stream, std::string path, double memory)
    : stream_(stream),
      path_(std::move(path)),
      longest_line_(static_cast<std::size_t>(std::clamp(memory / line_overhead, 1.0, longest_line))) {
  rewind();
  std::array<unsigned char, 4> head = {1, 1, 1, 1};
  stream_.read(reinterpret_cast<char*>(head.data()), head.size());
  encoding_ = wide_encoding(head);
  rewind();
}

void Lines::rewind() {
  stream_.clear();
  stream_.seekg(0);
  undecoded_.clear();
  buffer_.clear();
  position_ = 0;
  after_return_ = false;
  ahead_.clear();
  number_ = decoded_ = 0;
}

void Lines::throw_error(const std::string& cause) const {
  throw InputError(text(path_, ", line ", number_, ": ", cause));
}

bool Lines::refill() {
  std::string block(8192, '\0');
  block.resize(stream_.read(block.data(), static_cast<std::streamsize>(block.size())).gcount());
  if (stream_.bad()) fail("the file could not be read");
  position_ = 0;
  if (!encoding_) {
    buffer_ = std::move(block);
    return !buffer_.empty();
  }
  buffer_.clear();
  undecoded_ += block;
  const int error = convert(encoding_, undecoded_, buffer_);
  if (error != 0 && (error != EINVAL || block.empty()) && buffer_.empty())
    fail("what follows is not valid ", encoding_, " text");
  return !buffer_.empty() || (!block.empty() && refill());
}

bool Lines::decode_line(std::string& line) {
  number_ = decoded_;
  line.clear();
  bool ended = false;
  while (!ended && (position_ < buffer_.size() || refill())) {
    if (std::exchange(after_return_, false) && buffer_[position_] == '\n') {
      ++position_;
      continue;
    }
    std::size_t end = position_;
    while (end < buffer_.size() && buffer_[end] != '\n' && buffer_[end] != '\r') ++end;
    line.append(buffer_, position_, end - position_);
    ended = end < buffer_.size();
    after_return_ = ended && buffer_[end] == '\r';
    position_ = end + (ended ? 1 : 0);
    if (line.size() > longest_line_)
      fail("the next line is longer than ", longest_line_ / 1000000,
           " MB, the limit with the memory available");
  }
  if (!ended && line.empty()) return false;
  number_ = ++decoded_;
  if (!line.empty() && line.back() == '\x1A') line.pop_back();  // The end-of-file mark of DOS.
  if (line.find('\0') != std::string::npos)
    fail("it holds a zero byte, so the file is neither text nor a known binary format");
  if (std::any_of(line.begin(), line.end(), [](char c) { return static_cast<unsigned char>(c) >= 0x80; }))
    normalise(line);
  return true;
}

bool Lines::next(std::string& line) {
  if (ahead_.empty()) return decode_line(line);
  line = std::move(ahead_.front());
  ahead_.pop_front();
  number_ = decoded_ - static_cast<long>(ahead_.size());
  return true;
}

bool Lines::next_record(std::string& record) {
  if (!next(record)) return false;
  const long first = number_;
  Quotes quotes = follow_quotes(record, false);
  std::size_t more = 0;
  for (std::string line; quotes == Quotes::open && more < most_lines_of_a_cell; ++more) {
    if (more == ahead_.size() && !decode_line(line)) break;
    if (more == ahead_.size()) ahead_.push_back(line);
    quotes = follow_quotes(ahead_[more], true);
  }
  for (; quotes == Quotes::closed && more > 0; --more, ahead_.pop_front()) record += " " + ahead_.front();
  number_ = first;
  return true;
}

}  // namespace ivanov
