#include "solver/options.hpp"

#include <cmath>
#include <optional>
#include <string>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "solver/option_table.hpp"
#include "subspace/subspace.hpp"

namespace ivanov {
namespace {

template <class Member, class Value>
void assign(Member& member, const std::optional<Value>& value) {
  if (value) member = static_cast<Member>(*value);
}

void read(const std::string& option, double& member) { assign(member, find_real(option)); }
void read(const std::string& option, std::optional<double>& member) { assign(member, find_real(option)); }
void read(const std::string& option, int& member) { assign(member, find_integer(option)); }
void read(const std::string& option, bool& member) { assign(member, find_flag(option)); }
void read(const std::string& option, std::string& member) { assign(member, find_text(option)); }
template <class Enumeration>
void read(const std::string& option, Enumeration& member, const Choices& choices) {
  assign(member, find_choice(option, choices));
}

std::string show(double value) { return text(value); }
std::string show(int value) { return text(value); }
std::string show(const std::optional<double>& value) { return value ? text(*value) : "none"; }
std::string show(bool value) { return value ? "true" : "false"; }
std::string show(const std::string& value) { return value.empty() ? "none" : value; }
template <class Enumeration>
std::string show(Enumeration value, const Choices& choices) {
  return choices.at(static_cast<std::size_t>(value));
}

void validate_ball(const Options& options, const std::string& start) {
  const bool quadratic = options.ball == BallType::quadratic;
  require(options.ball_exponent == 1 || !quadratic, start, "ball_exponent needs ", start, "ball tv or l1");
  require(options.ball_exponent == 1 || (!options.rho && !options.multiplier), start,
          "ball_exponent keeps the misfit and changes R, so it needs a noise level, and not ", start,
          "rho or ", start, "multiplier");
  const char* other = options.trs_type == SubproblemType::classic ? "trs_type classic"
                      : options.certify                           ? "certify"
                      : options.stop_early                        ? "stop_early"
                                                                  : nullptr;
  require(quadratic || !other, start, other ? other : "", " needs the quadratic ball");
}

}  // namespace

void read_options(const std::string& prefix, Options& options) {
  Options changed = options;
  // A noise level on the command line replaces the one that the program set.
  const std::string start = "-" + prefix + "ivanov_";
  if (is_set(start + "delta") || is_set(start + "noise_norm") || is_set(start + "noise_relative") ||
      find_flag(start + "lcurve").value_or(false) || find_flag(start + "estimate_noise").value_or(false)) {
    changed.delta = changed.noise_norm = changed.noise_relative = std::nullopt;
    changed.lcurve = changed.estimate_noise = false;
  }
  if (is_set(start + "rho")) changed.multiplier = std::nullopt;
  if (is_set(start + "multiplier")) changed.rho = std::nullopt;
  for_each_option(changed, [&](const char* name, auto& member, const char*, const auto&... choices) {
    read(start + name, member, choices...);
  });
  if (is_set(start + "tau") && changed.aim == Aim::automatic) changed.aim = Aim::middle;
  validate(changed, prefix);
  options = changed;
}

void validate(const Options& options, const std::string& prefix) {
  const std::string start = "-" + prefix + "ivanov_";
  const auto demand = [&](const char* name, double value, bool holds, const std::string& rule) {
    require(holds && std::isfinite(value), start, name, " ", value, ": must be ",
            std::isfinite(value) ? rule : "finite");
  };
  const auto positive = [&](const char* name, const std::optional<double>& value) {
    if (value) demand(name, *value, *value > 0, "positive");
  };
  positive("rho", options.rho);
  positive("multiplier", options.multiplier);
  positive("delta", options.delta);
  positive("noise_norm", options.noise_norm);
  positive("noise_relative", options.noise_relative);
  positive("max_time", options.max_time);
  positive("memory", options.memory);
  positive("huber_threshold", options.huber_threshold);
  demand("tau", options.tau, options.tau > 1, "greater than 1");
  demand("eta", options.eta, options.eta >= 0, "zero or positive");
  demand("eta_lower", options.eta_lower, true, "finite");
  demand("eta_upper", options.eta_upper, true, "finite");
  demand("lp_exponent", options.lp_exponent, options.lp_exponent > 1, "greater than 1");
  demand("rtol", options.rtol, options.rtol > 0 && options.rtol < 1, "between 0 and 1");
  demand("error_bar_rtol", options.error_bar_rtol,
         options.error_bar_rtol >= 1e-3 && options.error_bar_rtol < 1, "from 0.001 to below 1");
  demand("max_it", options.max_it, options.max_it >= 0, "zero or positive");
  demand("cache_size", options.cache_size, options.cache_size >= smallest_cache,
         text("at least ", smallest_cache));
  const int ways = !!options.delta + !!options.noise_norm + !!options.noise_relative + options.lcurve +
                   options.estimate_noise;
  require(ways <= 1, "give only one of ", start, "delta, ", start, "noise_norm, ", start, "noise_relative, ",
          start, "estimate_noise and ", start, "lcurve");
  require(!options.rho || !options.multiplier, "give only one of ", start, "rho and ", start, "multiplier");
  demand("ball_exponent", options.ball_exponent, options.ball_exponent >= 0 && options.ball_exponent <= 1,
         "from 0 to 1");
  validate_ball(options, start);
  const char* other = options.rho          ? "rho"
                      : options.multiplier ? "multiplier"
                      : options.lcurve     ? "lcurve"
                                           : nullptr;
  if (!other) return;
  require(options.aim <= Aim::middle, start, "aim ", aim_names()[static_cast<std::size_t>(options.aim)],
          " and ", start, other, " each choose the radius: give only one of them");
  require(!options.balance, start, "balance needs noise levels, which ", start, other, " does not use");
}

std::vector<std::string> misfit_names() { return {"squares", "poisson", "huber", "lp"}; }

std::vector<std::string> aim_names() { return {"auto", "middle", "fitted", "likeliest"}; }

std::vector<std::string> ball_names() { return {"quadratic", "tv", "l1"}; }

std::vector<std::string> option_names() {
  Options options;
  std::vector<std::string> names;
  for_each_option(options, [&](const char* name, const auto&...) { names.emplace_back(name); });
  return names;
}

std::string list_options(Options options, const std::string& prefix, bool explain) {
  const std::string start = "  -" + prefix + "ivanov_";
  std::string lines;
  for_each_option(options, [&](const char* name, auto& member, const char* meaning, const auto&... choices) {
    lines += text(start, name, " <", show(member, choices...), ">");
    if (explain) lines += text(": ", meaning, (" (" + join(choices, ", ") + ")")...);
    lines += "\n";
  });
  if (explain) {
    lines +=
        text(start, "eps_*: SLEPc's options for the eigensolver\n", start, "metric_ksp_*, ", start.substr(2),
             "metric_pc_*: PETSc's options for solves with the metric\n", start, "covariance_ksp_*, ",
             start.substr(2), "covariance_pc_*: the same for the data's covariance\n");
  }
  return lines;
}

}  // namespace ivanov
