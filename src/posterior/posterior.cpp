// The public face of the error bars.
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ball/metric_family.hpp"
#include "model/real_form.hpp"
#include "petsc/errors.hpp"
#include "posterior/laplace.hpp"

namespace ivanov {

Posterior::Posterior(const Problem& problem, Vec x, const Summary& summary, const Options& options,
                     const std::string& prefix) {
  const QuietErrors quiet;
  require(x, "error bars need the solution x");
  Problem chosen = real_form(problem);
  chosen.metric = chosen_member(problem.metric, summary.length, summary.smoothness);
  const auto level =
      std::make_shared<Level>(chosen, options, duplicate(x), prefix, [] { return std::nullopt; });
  laplace_ = std::make_shared<Laplace>(level, x, summary, options, prefix);
}

Ref<Vec> Posterior::error() const {
  const QuietErrors quiet;
  return laplace_->error();
}

Ref<Vec> Posterior::prior_sample(std::uint64_t seed) const {
  const QuietErrors quiet;
  return laplace_->prior_sample(seed);
}

Ref<Vec> Posterior::deviation() const {
  const QuietErrors quiet;
  return laplace_->deviation();
}

Ref<Vec> Posterior::sample(std::uint64_t seed) const {
  const QuietErrors quiet;
  return laplace_->sample(seed);
}

std::vector<Direction> Posterior::directions() const {
  const QuietErrors quiet;
  return laplace_->directions();
}

void Posterior::set_interrupt(std::function<bool()> interrupt) { laplace_->interrupt = std::move(interrupt); }

Counts Posterior::counts() const { return laplace_->counts(); }

}  // namespace ivanov
