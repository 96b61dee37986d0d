#include "trs/working_set.hpp"

#include <algorithm>

namespace ivanov {

WorkingSet::WorkingSet(InnerProduct& metric, Vec mask) : metric_(&metric), mask_(mask), like_(metric.like()) {
  if (!mask) return;
  const ReadView kept(mask);
  for (PetscInt i = 0; i < kept.size(); ++i) {
    if (kept[i] > 0) rows_.push_back(i);
  }
  like_ = make_local_vector(comm_of(mask), static_cast<PetscInt>(rows_.size()));
}

Ref<Vec> WorkingSet::part_of(Vec whole) const {
  if (!mask_) return whole;
  Ref<Vec> part = unset_like(like_);
  const ReadView entries(whole);
  std::transform(rows_.begin(), rows_.end(), WriteView(part).begin(), [&](PetscInt i) { return entries[i]; });
  return part;
}

void WorkingSet::extend(Block& parts, const Block& whole) const {
  const Index known = parts.count();
  parts.resize(whole.count());
  for (Index j = known; j < whole.count(); ++j) {
    const double* entries = whole.column(j);
    std::transform(rows_.begin(), rows_.end(), parts.column(j), [&](PetscInt i) { return entries[i]; });
  }
}

Ref<Vec> WorkingSet::spread(Vec part, Vec rest) const {
  if (!mask_) return part;
  Ref<Vec> whole = rest ? copy_of(rest) : duplicate(mask_);
  const WriteView out(whole);
  const ReadView entries(part);
  for (PetscInt k = 0; k < entries.size(); ++k) out[rows_[k]] = entries[k];
  return whole;
}

Ref<Vec> WorkingSet::normal(Vec part) const {
  if (metric_->identity()) return part;
  Vec image = metric_->ball_image(spread(part));
  return mask_ ? part_of(image) : copy_of(image);
}

Ref<Vec> WorkingSet::solved_on(Vec mask, Vec part, double shift) const {
  return metric_->identity() ? Ref<Vec>(part)
                             : part_of(metric_->solved_on(spread(mask), spread(part), shift));
}

}  // namespace ivanov
