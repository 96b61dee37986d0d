// What a run carries from step to step besides x. A checkpoint holds this, x and the summary.
#pragma once

#include <map>
#include <string>
#include <type_traits>
#include <variant>

namespace ivanov {

/// Named values. Each part of a run lists its own members once, in a `transfer(Memo&)` that both saves and
/// restores them. The names are part of the checkpoint's format.
struct Memo {
  using Value = std::variant<bool, int, double, std::string>;

  /// Saves the member, or restores it. A name that an older checkpoint lacks leaves the member as it is.
  template <class Member>
  void operator()(const std::string& name, Member& member) {
    if (!restoring) return void(values[name] = member);
    const auto found = values.find(name);
    if (found == values.end()) return;
    std::visit(
        [&](const auto& value) {
          using Stored = std::decay_t<decltype(value)>;
          if constexpr (std::is_arithmetic_v<Stored> == std::is_arithmetic_v<Member>)
            member = static_cast<Member>(value);
        },
        found->second);
  }

  bool restoring = false;
  std::map<std::string, Value> values;
};

}  // namespace ivanov
