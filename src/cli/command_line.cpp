#include "cli/command_line.hpp"

#include <algorithm>
#include <cctype>
#include <filesystem>
#include <numeric>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/output.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "solver/options.hpp"

namespace ivanov {
namespace {

using Words = std::vector<std::string>;

constexpr std::string_view solver_prefix = "-ivanov_";

bool starts(std::string_view word, std::string_view start) { return word.substr(0, start.size()) == start; }
bool starts_with_any(std::string_view word, std::initializer_list<std::string_view> beginnings) {
  return std::any_of(beginnings.begin(), beginnings.end(),
                     [&](std::string_view each) { return starts(word, each); });
}
bool among(const Words& words, const std::string& word) {
  return std::find(words.begin(), words.end(), word) != words.end();
}

bool is_option(const std::string& word) {
  PetscBool valid = PETSC_FALSE;
  check(PetscOptionsValidKey(word.c_str(), &valid));
  return valid;
}

/// By the class of object that it names, under any prefix.
bool is_petscs(const std::string& option) {
  std::istringstream classes(
      "ksp pc snes ts tao mat vec dm da is sf eps st bv ds rg mg log options malloc memory objects info draw "
      "viewer mpi "
      "on_error debugger dll saws cuda hip device");
  const std::string name = "_" + option.substr(1);
  for (std::string each; classes >> each;) {
    if (name.find("_" + each + "_") != std::string::npos) return true;
  }
  return starts(option, "-petsc");
}

/// The least number of letters to add, drop, change or swap.
std::size_t distance(std::string_view first, std::string_view second) {
  std::vector<std::vector<std::size_t>> cost(first.size() + 1, std::vector<std::size_t>(second.size() + 1));
  std::iota(cost[0].begin(), cost[0].end(), 0);
  for (std::size_t i = 1; i <= first.size(); ++i) {
    cost[i][0] = i;
    for (std::size_t j = 1; j <= second.size(); ++j) {
      cost[i][j] = std::min(
          {cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (first[i - 1] != second[j - 1])});
      if (i > 1 && j > 1 && first[i - 1] == second[j - 2] && first[i - 2] == second[j - 1])
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
    }
  }
  return cost.back().back();
}

/// A word's letters alone, without its dashes, its underscores, the solver's prefix or "=value".
std::string stem(const std::string& word, bool keep_prefix = false) {
  std::string letters;
  for (const char c : lower_case(word.substr(0, word.find('=')))) {
    if (std::isalnum(static_cast<unsigned char>(c))) letters += c;
  }
  const std::string_view prefix = "ivanov";
  return starts(letters, prefix) && !keep_prefix ? letters.substr(prefix.size()) : letters;
}

std::string nearest(const std::string& word, const Words& known) {
  const auto remoteness = [&](const std::string& option) {
    const std::size_t whole = distance(stem(word, true), stem(option, true));
    return std::pair(std::min(whole, distance(stem(word), stem(option))), whole);
  };
  return *std::min_element(known.begin(), known.end(), [&](const auto& first, const auto& second) {
    return remoteness(first) < remoteness(second);
  });
}

/// A slip of the finger gets about one letter in four wrong, and hardly more than two.
bool nearly(const std::string& typed, const std::string& meant) {
  return distance(typed, meant) <= std::min<std::size_t>(2, (meant.size() + 1) / 4);
}

/// The option that was meant, if this one looks like a slip. One that is given as well was not meant.
std::optional<std::string> meant_by(const NamedPath& given, const Words& known, bool complete) {
  std::string option = nearest(given.option, known);
  const std::string typed = stem(given.option);
  if (nearly(stem(given.option, true), stem(option, true)) || (complete && nearly(typed, stem(option)))) {
    // Only the frame's options are safe to guess at in a program that may read more after the solve.
    const bool sure = complete || starts(option, "-output") || starts(option, solver_prefix);
    if (sure && !is_set(option)) return option;
  }
  if (!complete) return std::nullopt;
  constexpr std::size_t shortest = 3;
  for (const std::string& each : known) {
    const bool cut_short =
        starts(each, given.option) || starts(each, text("-ivanov_", given.option.substr(1)));
    if (typed.size() >= shortest && cut_short && !given.path.empty() && !is_set(each)) return each;
  }
  const bool saves = typed == "o" || typed == "x" ||
                     starts_with_any(typed, {"ou", "save", "write", "sol", "result", "export"});
  if (saves && has_output_format(given.path) && !is_set("-output")) return "-output";
  return std::nullopt;
}

}  // namespace

CommandLine::CommandLine(int argc, char** argv, const std::string& help) {
  std::istringstream words(help);
  for (std::string word; words >> word;) {
    word.erase(0, word.find_first_not_of("[("));
    word = word.substr(0, word.find_first_of(",;:.])"));
    if (word.size() > 1 && word[0] == '-' && std::isalpha(static_cast<unsigned char>(word[1])) &&
        word.back() != '*')
      help_options_.push_back(lower_case(word));
  }
  for (int i = 1; i < argc; ++i) {
    if (!is_option(argv[i])) {
      typed_.push_back({"", argv[i]});
    } else {
      typed_.push_back({lower_case(argv[i]), ""});
      if (i + 1 < argc && !is_option(argv[i + 1])) typed_.back().path = argv[++i];
    }
  }
  for (const auto& [name, value] : unread_options()) stored_.push_back({lower_case(name), value});
}

Words CommandLine::with_own(Words known) const {
  known.insert(known.end(), help_options_.begin(), help_options_.end());
  for (const std::string& name : option_names()) known.push_back(text(solver_prefix, name));
  return known;
}

void CommandLine::refuse_bad_words(Words known, bool complete) const {
  known = with_own(std::move(known));
  for (std::size_t i = 0; i < typed_.size(); ++i) {
    const std::string& word = typed_[i].path;
    std::error_code ignored;
    // Word processors turn a hyphen into one of U+2010 to U+2015, or into a minus.
    const bool dash =
        word.size() > 3 && std::isalpha(static_cast<unsigned char>(word[3])) &&
        (starts(word, "\u2212") || (starts(word, "\xE2\x80") && word[2] >= '\x90' && word[2] <= '\x95'));
    require(!dash || std::filesystem::exists(word, ignored), word,
            " starts with a dash that is no hyphen: did you mean ", nearest(word, known), "?");
    if (!complete || !typed_[i].option.empty() || word.find_first_not_of("- \t\r") == std::string::npos)
      continue;
    const std::string option = nearest(word, known);
    const std::string advice = nearly(stem(word), stem(option)) ? "did you mean " + option + "?"
                               : has_output_format(word) && !is_set("-output")
                                   ? "did you mean -output " + word + "?"
                                   : "an option takes one value, so put quotes around a name with spaces";
    throw InputError(text(
        "the word '", word, "' belongs to no option",
        i > 0 ? " (it follows " + typed_[i - 1].option + " " + typed_[i - 1].path + ")" : "", ": ", advice));
  }
}

void CommandLine::refuse_slips(Words known, bool complete) const {
  known = with_own(std::move(known));
  // The environment and .petscrc may hold the options of other programs.
  const auto is_typed = [&](const std::string& option) {
    return std::any_of(typed_.begin(), typed_.end(), [&](const NamedPath& each) {
      return each.option == option || starts(each.option, "-options_file");
    });
  };
  for (const auto& [name, value] : unread_options()) {
    const std::string option = lower_case(name);
    if (among(known, option)) continue;
    if (starts(option, solver_prefix)) {
      require(starts_with_any(option.substr(solver_prefix.size()),
                              {"eps_", "st_", "bv_", "ds_", "rg_", "metric_", "covariance_"}),
              "unknown option ", name, ": did you mean ", nearest(option, known),
              "? -help lists the solver's options");
    } else if (is_typed(option) && !is_petscs(option)) {
      const auto meant = meant_by({option, value}, known, complete);
      require(!meant, "unknown option ", name, ": did you mean ", meant.value_or(""),
              name.find('=') == std::string::npos ? "?" : ", with a space before its value?");
    }
  }
}

std::vector<NamedPath> CommandLine::inputs(const std::vector<NamedPath>& outputs) const {
  std::vector<NamedPath> found;
  for (const auto* words : {&typed_, &stored_}) {
    for (const NamedPath& word : *words) {
      const auto same = [&](const NamedPath& output) { return output.option == word.option; };
      std::error_code ignored;
      if (std::none_of(outputs.begin(), outputs.end(), same) && !to_number(word.path) &&
          std::filesystem::is_regular_file(split_name(word.path).first, ignored))
        found.push_back(word);
    }
  }
  return found;
}

void warn_of_unread_options() {
  for (const auto& [option, value] : unread_options()) {
    // PETSc reads these as it finalises.
    if (!starts_with_any(option, {"-log_", "-options_", "-malloc", "-objects_", "-memory_", "-citations"}))
      check(PetscFPrintf(PETSC_COMM_WORLD, stderr, "warning: the option %s had no effect\n", option.c_str()));
  }
}

}  // namespace ivanov
