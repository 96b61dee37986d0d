// A group's share of the sources of an ensemble, and what the groups exchange for it.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "model/recycler.hpp"
#include "pde/space.hpp"
#include "petsc/ensemble.hpp"

namespace ivanov {

/// Every member that is not const is collective on all groups.
class Share {
 public:
  /// The sources, in the order of their `operators`, are split evenly. `sensors` shows whether the groups'
  /// meshes are alike.
  Share(const std::vector<int>& operators, Mat sensors);

  /// This group's, ascending.
  const std::vector<int>& sources() const { return own_; }
  bool owns(int source) const { return owners_[source] == team_.group; }
  int all_sources() const { return static_cast<int>(owners_.size()); }

  /// `whole` has the data of all sources and `own` those of this group's. The source varies fastest, unless
  /// there are `sizes`: then each source's data follow the last one's.
  void lay_out(Vec whole, Vec own, const std::vector<PetscInt>& sizes);
  void gather(Vec own, Vec whole);
  void pick(Vec whole, Vec own) const;
  void add_up(Vec vector);
  double largest(double own);

  /// Runs `work` in each group, and returns whether it returned true in all. `space_of` gives the space in
  /// use for one of this group's sources, or null. What those have learned goes to the groups that share
  /// their operator.
  bool together(const std::function<bool()>& work, const SolveRecord& own,
                const std::function<Space*(int)>& space_of);
  /// Of all groups, as of then.
  const SolveRecord& record() const { return record_; }

  Recycler::Profile joined(Recycler::Profile own);
  /// From those of this group's sources, which have equally many each.
  std::vector<Ref<Vec>> all_states(const std::vector<Ref<Vec>>& own);
  /// Those of the first group that fails one, or else of the first group.
  std::vector<DerivativeTest> joined(std::vector<DerivativeTest> tests);

 private:
  /// The first group for which this holds, or -1.
  int first_group(bool holds);
  void share_text(const std::string& own, std::string& shared);
  void exchange_news(Space* space);

  MPI_Comm comm_;
  Team& team_;
  std::vector<int> owners_;
  std::vector<int> own_;
  int operators_ = 0;
  /// For each operator that several groups have, the place of one of its sources among this group's, or -1.
  std::vector<int> shared_;
  PetscInt rows_ = 0;
  Ref<VecScatter> scatter_;
  SolveRecord record_;
};

}  // namespace ivanov
