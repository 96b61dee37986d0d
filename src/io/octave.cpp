// Octave's text format: each variable under comments that give its name, its type and its sizes.
#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/cells.hpp"
#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

enum class Form { by_rows, by_columns, diagonal, permutation, sparse, range };

struct Section {
  std::string name;
  std::map<std::string, std::string> keys;
  long first_line = 0;  ///< The first that is no comment.
  std::string first_text;
  Form form = Form::by_rows;

  std::string key(const std::string& word) const { return keys.count(word) ? keys.at(word) : ""; }
  Index count(const std::string& word) const { return parse_count(key(word)).value_or(0); }
};

bool is_comment(std::string_view line) { return line.empty() || line[0] == '#' || line[0] == '%'; }

std::vector<Section> read_sections(Lines& lines) {
  std::vector<Section> sections;
  for (std::string line; lines.next(line);) {
    const std::string_view content = trimmed(line);
    const std::size_t colon = content.find(':');
    if (!is_comment(content)) {
      if (sections.empty() || sections.back().first_line) continue;
      sections.back().first_line = lines.number();
      sections.back().first_text = content.substr(0, 1000);
    } else if (colon != std::string_view::npos) {
      const std::string key(trimmed(content.substr(1, colon - 1)));
      const std::string value(trimmed(content.substr(colon + 1)));
      if (key == "name") sections.push_back({value});
      if (!sections.empty() && !sections.back().first_line) sections.back().keys[key] = value;
    }
  }
  return sections;
}

/// A range's base, limit and increment.
std::vector<double> range_of(const Section& section) {
  Cells cells;
  split(section.first_text, whitespace, cells);
  std::vector<double> numbers;
  for (const std::string_view cell : cells) numbers.push_back(parse_number(cell, '.').value_or(NAN));
  numbers.resize(3, NAN);
  return numbers;
}

Extent extent_of(Section& section, const std::string& type) {
  const auto is = [&](const char* word) { return type.find(word) != std::string::npos; };
  if (is("range")) {
    section.form = Form::range;
    const std::vector<double> range = range_of(section);
    // As in Octave, a limit that rounding has just missed is reached.
    const double steps = (range[1] - range[0]) / range[2] * (1 + 4 * std::numeric_limits<double>::epsilon());
    return {1, steps >= 0 && steps < 1e15 ? static_cast<Index>(steps) + 1 : 0};
  }
  if (is("permutation")) {
    section.form = Form::permutation;
    return {section.count("size"), section.count("size")};
  }
  if (!is("matrix")) return {};
  if (section.keys.count("ndims")) {
    section.form = Form::by_columns;
    Cells cells;
    split(section.first_text, whitespace, cells);
    Extent extent;
    for (const std::string_view cell : cells) extent.push_back(parse_count(cell).value_or(0));
    return extent;
  }
  section.form = is("sparse") ? Form::sparse : is("diagonal") ? Form::diagonal : Form::by_rows;
  return {section.count("rows"), section.count("columns")};
}

Variable describe(Section& section) {
  const std::string type = section.key("type");
  const auto is = [&](const char* word) { return type.find(word) != std::string::npos; };
  Variable variable{"/" + section.name};
  if (is("struct") || !(is("matrix") || is("scalar") || is("bool") || is("range"))) return variable;
  variable.extent = extent_of(section, type);
  variable.auxiliary = section.name == "<cell-element>";
  return variable;
}

class Octave : public Source {
 public:
  Octave(Lines lines, Section section, const Extent& sizes)
      : lines_(std::move(lines)), section_(std::move(section)) {
    const std::string name = lines_.path() + ":/" + section_.name;
    const Form form = section_.form;
    if (form == Form::sparse || form == Form::diagonal || form == Form::permutation) {
      require(sizes[0] > 0 && sizes[1] > 0, name, " holds no numbers");
      shape = {sizes[0], sizes[1],
               form == Form::sparse ? section_.count("nnz") : std::min(sizes[0], sizes[1])};
    } else {
      set_extent(*this, sizes, name);
    }
    order = Order::columns;
    complex = section_.key("type").find("complex") != std::string::npos;
  }

  void read(int /*part*/, int /*parts*/, const Sink& sink) override {
    const Index count = shape.entries < 0 ? shape.rows * shape.columns : shape.entries;
    if (section_.form == Form::range) {
      const std::vector<double> range = range_of(section_);
      for (Index i = 0; i < count; ++i) sink(0, i, range[0] + static_cast<double>(i) * range[2]);
      return;
    }
    if (count == 0) return;
    const long last_skipped = section_.first_line - (section_.form == Form::by_columns ? 0 : 1);
    require(last_skipped >= 0, lines_.path(), " is cut short");
    for (lines_.rewind(); lines_.number() < last_skipped && lines_.next(line_);) {
    }
    for (Index i = 0; i < count; ++i) read_entry(i, sink);
    if (has_cell()) lines_.fail("there are more entries than the header of ", section_.name, " promises");
  }

 private:
  void read_entry(Index i, const Sink& sink) {
    if (section_.form == Form::diagonal) return sink(i, i, number());
    if (section_.form == Form::permutation) {
      const Index other = index(shape.rows);
      return section_.key("orient") == "c" ? sink(other, i, 1) : sink(i, other, 1);
    }
    if (section_.form != Form::sparse)
      return give(*this, section_.form == Form::by_rows ? Order::rows : Order::columns, i, number(), sink);
    const Index row = index(shape.rows);
    const Index column = index(shape.columns);
    sink(row, column, number());
  }

  bool has_cell() {
    while (next_ == cells_.size()) {
      next_ = 0;
      cells_.clear();
      if (!lines_.next(line_)) return false;
      split(line_, whitespace, cells_);
      if (!cells_.empty() && is_comment(trimmed(line_))) return false;
    }
    return true;
  }

  std::string_view cell() {
    if (!has_cell()) lines_.fail("there are fewer entries than the header of ", section_.name, " promises");
    return cells_[next_++];
  }

  Value number() {
    const std::string_view word = cell();
    const std::size_t comma = word.find(',');
    if (!complex || word.empty() || word.front() != '(' || word.back() != ')' ||
        comma == std::string_view::npos)
      return part(word);
    return {part(word.substr(1, comma - 1)), part(word.substr(comma + 1, word.size() - comma - 2))};
  }

  double part(std::string_view word) const {
    return marks_missing_value(word) ? parse_infinity(word).value_or(NAN)
                                     : require_number(word, '.', next_, lines_);
  }

  Index index(Index size) {
    const Index value = parse_count(cell()).value_or(0);
    if (value < 1 || value > size) lines_.fail("an index is outside the shape of ", section_.name);
    return value - 1;
  }

  Lines lines_;
  Section section_;
  std::string line_;
  Cells cells_;
  std::size_t next_ = 0;
};

}  // namespace

std::unique_ptr<Source> open_octave_text(std::istream& stream, const std::string& path,
                                         const Wanted& wanted) {
  Lines lines(stream, path, wanted.memory);
  std::vector<Section> sections = read_sections(lines);
  std::vector<Variable> variables(sections.size());
  std::transform(sections.begin(), sections.end(), variables.begin(), describe);
  const std::size_t chosen = choose_variable(variables, wanted, path);
  auto source =
      std::make_unique<Octave>(lines, sections[chosen], variables[chosen].extent.value_or(Extent()));
  note_choice(variables, chosen, *source);
  return source;
}

}  // namespace ivanov
