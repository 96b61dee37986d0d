#include "io/ranges.hpp"

#include <algorithm>
#include <string_view>
#include <utility>

#include "io/cells.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr Index open_end = Index{1} << 62U;

}  // namespace

bool Ranges::spelled_by(const std::string& word) {
  return !word.empty() && word.find_first_not_of("0123456789:,") == std::string::npos;
}

Ranges::Ranges(const std::string& list, std::string setting) : setting_(std::move(setting)) {
  if (list.empty()) return;
  Cells items;
  split(list, ',', items);
  for (const std::string_view item : items) {
    const std::size_t colon = item.find(':');
    const std::string_view from = item.substr(0, colon);
    const std::string_view to = colon == std::string_view::npos ? from : item.substr(colon + 1);
    const Index first = from.empty() ? 1 : parse_count(from).value_or(0);
    const Index end = to.empty() ? open_end : parse_count(to).value_or(0);
    const Run last = runs_.empty() ? Run{0, 0, 0} : runs_.back();
    require(!item.empty() && first > last.end && end >= first, setting_, " ", list,
            ": must count from 1 and ascend, as in 1:10,15,20:");
    runs_.push_back({first - 1, end, last.before + last.end - last.first});
  }
}

Index Ranges::count(Index total) const {
  Index chosen = all() ? total : 0;
  for (const Run& run : runs_) chosen += std::max<Index>(0, std::min(run.end, total) - run.first);
  return chosen;
}

Index Ranges::place(Index index) const {
  if (all()) return index;
  const auto run = std::upper_bound(runs_.begin(), runs_.end(), index,
                                    [](Index value, const Run& each) { return value < each.end; });
  return run == runs_.end() || index < run->first ? -1 : run->before + index - run->first;
}

void Ranges::require_within(Index total, const std::string& thing, const std::string& path) const {
  if (all()) return;
  const Index last = runs_.back().end == open_end ? runs_.back().first + 1 : runs_.back().end;
  require(last <= total, path, " has no ", thing, " ", last, " for ", setting_, ": its ", thing,
          "s are 1 to ", total);
}

}  // namespace ivanov
