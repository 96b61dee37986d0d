// netCDF's classic formats 1, 2 and 5: a header, then big-endian arrays. Its format 4 is HDF5.
//
// libnetcdf would bring a second HDF5 into the process, and a client for URLs.
#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/packing.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// By netCDF's number for the type, from 1. 'S' is text.
constexpr Encoding types[] = {{'i', 1, true}, {'S', 1, true}, {'i', 2, true}, {'i', 4, true},
                              {'f', 4, true}, {'f', 8, true}, {'u', 1, true}, {'u', 2, true},
                              {'u', 4, true}, {'i', 8, true}, {'u', 8, true}};
/// Attributes that are longer than this hold none of the conventions.
constexpr Index longest_attribute = 64;

Index padded(Index bytes) { return (bytes + 3) / 4 * 4; }

struct Stored {
  Encoding encoding{};
  Index offset = 0;
  bool in_records = false;
  double record_bytes = 0;
  std::map<std::string, Packing::Numbers> attributes;
};

std::string letters_of(const Packing::Numbers& codes) {
  std::string letters;
  for (const double code : codes.values) letters += static_cast<char>(code);
  return letters.substr(0, letters.find('\0'));
}

class Header {
 public:
  Header(std::istream& stream, const std::string& path)
      : stream_(stream), path_(path), length_(length_of(stream)) {
    version_ = integer(1);
    require(version_ == 1 || version_ == 2 || version_ == 5, path_, " has the unknown netCDF format ",
            version_);
    const Index records = integer(count_bytes());
    std::vector<std::pair<std::string, Index>> dimensions;
    for (Index left = list_length(); left > 0; --left) {
      std::string called = name();
      dimensions.emplace_back(std::move(called), integer(count_bytes()));
    }
    attributes();
    for (Index left = list_length(); left > 0; --left) read_variable(dimensions, records);
  }

  std::vector<Variable> variables;
  std::vector<Stored> stored;

 private:
  int count_bytes() const { return version_ == 5 ? 8 : 4; }
  void require_sound(bool sound) const {
    require(sound, path_, " is cut short, or has a damaged netCDF header");
  }

  Index integer(int bytes) {
    const Index value = BinaryArray(stream_, path_, {'i', bytes, true}, position_, 1).next_integer();
    position_ += bytes;
    require_sound(value >= 0);
    return value;
  }

  /// A count of things that are still to come.
  Index count() {
    const Index value = integer(count_bytes());
    require_sound(value <= length_ - position_);
    return value;
  }

  Index list_length() { return integer(4), count(); }

  Encoding type() {
    const Index number = integer(4);
    require_sound(number >= 1 && number <= static_cast<Index>(std::size(types)));
    return types[number - 1];
  }

  std::string name() {
    std::string letters(count(), ' ');
    stream_.read(letters.data(), static_cast<Index>(letters.size()));
    position_ += padded(static_cast<Index>(letters.size()));
    return letters;
  }

  /// Text comes as the codes of its letters.
  std::map<std::string, Packing::Numbers> attributes() {
    std::map<std::string, Packing::Numbers> found;
    for (Index left = list_length(); left > 0; --left) {
      const std::string called = name();
      const Encoding encoding = type();
      const Index size = count();
      const bool is_text = encoding.kind == 'S';
      BinaryArray values(stream_, path_, is_text ? types[0] : encoding, position_, size);
      for (Index i = 0; i < size && size <= longest_attribute && is_text == (called == "_Unsigned"); ++i)
        found[called].values.push_back(values.next_real());
      found[called].floating = encoding.kind == 'f';
      position_ += padded(size * encoding.bytes);
    }
    return found;
  }

  void read_variable(const std::vector<std::pair<std::string, Index>>& dimensions, Index records) {
    Variable variable{"/" + name()};
    Stored place;
    Extent extent;
    for (Index left = count(); left > 0; --left) {
      const Index id = integer(count_bytes());
      require_sound(id < static_cast<Index>(dimensions.size()) &&
                    (dimensions[id].second > 0 || extent.empty()));
      variable.auxiliary = extent.empty() && variable.name == "/" + dimensions[id].first;
      place.in_records = place.in_records || dimensions[id].second == 0;
      extent.push_back(std::max<Index>(dimensions[id].second, 1));
    }
    place.attributes = attributes();
    place.encoding = type();
    position_ += count_bytes();  // Its size in bytes, which overflows for a large variable.
    place.offset = integer(version_ == 1 ? 4 : 8);
    place.record_bytes = count_of(extent) * place.encoding.bytes;
    if (place.in_records) extent[0] = records;
    if (place.encoding.kind != 'S') variable.extent = extent;
    variables.push_back(variable);
    stored.push_back(place);
  }

  std::istream& stream_;
  const std::string& path_;
  Index length_;
  Index position_ = 3;
  Index version_ = 0;
};

/// Variables along the unlimited dimension take turns, a record each. One alone is not padded.
double record_stride(const std::vector<Stored>& all) {
  double stride = 0;
  int count = 0;
  double last = 0;
  for (const Stored& each : all) {
    if (!each.in_records) continue;
    ++count;
    last = each.record_bytes;
    stride += 4 * std::ceil(last / 4);
  }
  return count == 1 ? last : stride;
}

class Netcdf : public Source {
 public:
  Netcdf(std::istream& stream, const std::string& name, const Extent& sizes, Stored stored, double stride)
      : stream_(stream),
        name_(name),
        stored_(std::move(stored)),
        packing_([&](const std::string& key) { return stored_.attributes[key]; }, stored_.encoding, true,
                 letters_of(stored_.attributes["_Unsigned"])) {
    set_extent(*this, sizes, name);
    const double strides = stored_.in_records ? static_cast<double>(shape.rows - 1) : 0;
    const double span = strides > 0 ? strides * stride : 0;
    require(static_cast<double>(stored_.offset) + span + stored_.record_bytes <=
                static_cast<double>(length_of(stream)),
            name, ": the header promises ", shown(sizes), " entries, more than the file holds");
    stride_ = strides > 0 ? static_cast<Index>(stride) : 0;
    packing_.note(*this);
    parallel = true;
  }

  void read(int part, int parts, const Sink& sink) override {
    const Index total = shape.rows * shape.columns;
    const Index record = stored_.in_records ? shape.columns : total;
    const Index last = share_start(total, part + 1, parts);
    for (Index index = share_start(total, part, parts); index < last;) {
      const Index end = std::min(last, (index / record + 1) * record);
      const Index offset =
          stored_.offset + index / record * stride_ + index % record * stored_.encoding.bytes;
      BinaryArray values(stream_, name_, stored_.encoding, offset, end - index);
      for (; index < end; ++index) give(*this, Order::rows, index, packing_(values.next_real()), sink);
    }
  }

 private:
  std::istream& stream_;
  std::string name_;
  Stored stored_;
  Packing packing_;
  Index stride_ = 0;
};

}  // namespace

std::unique_ptr<Source> open_netcdf(std::istream& stream, const std::string& path, const Wanted& wanted) {
  const Header header(stream, path);
  const std::size_t chosen = choose_variable(header.variables, wanted, path);
  const Variable& variable = header.variables[chosen];
  auto source =
      std::make_unique<Netcdf>(stream, path + ":" + variable.name, variable.extent.value_or(Extent()),
                               header.stored[chosen], record_stride(header.stored));
  note_choice(header.variables, chosen, *source);
  return source;
}

}  // namespace ivanov
