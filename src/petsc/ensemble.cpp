#include "petsc/ensemble.hpp"

#include <functional>
#include <memory>

#include "ivanov/ensemble.hpp"
#include "petsc/errors.hpp"
#include "petsc/memory.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

using Held = std::shared_ptr<Team>;

int team_key() {
  static const int key = [] {
    const auto copy = [](MPI_Comm, int, void*, void* from, void* to, int* copied) {
      *static_cast<Held**>(to) = new Held(*static_cast<Held*>(from));
      *copied = 1;
      return MPI_SUCCESS;
    };
    const auto release = [](MPI_Comm, int, void* held, void*) {
      delete static_cast<Held*>(held);
      return MPI_SUCCESS;
    };
    int made = MPI_KEYVAL_INVALID;
    MPI_Comm_create_keyval(copy, release, &made, nullptr);
    return made;
  }();
  return key;
}

std::shared_ptr<MPI_Comm> split(MPI_Comm comm, int colour) {
  std::shared_ptr<MPI_Comm> part(new MPI_Comm(MPI_COMM_NULL), [](MPI_Comm* own) {
    int finalised = 0;
    MPI_Finalized(&finalised);
    if (!finalised) MPI_Comm_free(own);
    delete own;
  });
  MPI_Comm_split(comm, colour, rank_in(comm), part.get());
  return part;
}

}  // namespace

Ensemble::Ensemble(MPI_Comm comm, int groups) : groups_(groups) {
  const QuietErrors quiet;
  const int ranks = ranks_in(comm);
  require(groups >= 1 && ranks % groups == 0, "an ensemble of ", groups, " groups cannot be made of ", ranks,
          ranks == 1 ? " rank" : " ranks", ": the number of groups must divide that of the ranks");
  require(!team_of(comm), "a group of an ensemble cannot be split into another");
  group_ = rank_in(comm) / (ranks / groups);
  comm_ = split(comm, group_);
  if (groups == 1) return;
  const Team team{group_, groups, split(comm, 0), split(comm, rank_in(*comm_)), available_memory(comm)};
  MPI_Comm_set_attr(*comm_, team_key(), new Held(std::make_shared<Team>(team)));
}

Team* team_of(MPI_Comm comm) {
  Held* held = nullptr;
  int found = 0;
  MPI_Comm_get_attr(comm, team_key(), static_cast<void*>(&held), &found);
  return found ? held->get() : nullptr;
}

bool in_first_group(MPI_Comm comm) {
  const Team* team = team_of(comm);
  return !team || team->group == 0;
}

unsigned agree_in_ensemble(MPI_Comm comm, Meeting meeting, const std::function<unsigned()>& work) {
  Team* team = team_of(comm);
  if (!team) return agree_on_flags(comm, work);
  constexpr unsigned first_mark = 1U << 16U;
  const unsigned mark = first_mark << static_cast<unsigned>(meeting);
  unsigned flags = 0;
  DeferredError error;
  team->failed = false;
  error.guard([&] { flags = work(); });
  // The others have this error from an inner meeting, which for them may have been an outer one.
  if (team->failed) error.rethrow();
  team->failed = true;
  flags = agree_on_flags(*team->all, [&] { return error.rethrow(), flags | mark; });
  if (flags - flags % first_mark != mark) {
    throw Error(
        "the groups of the ensemble no longer take the same steps: they need the same problem and options, "
        "and "
        "processors that round alike");
  }
  team->failed = false;
  return flags % first_mark;
}

void in_all_groups(MPI_Comm comm, const std::function<void()>& work) {
  if (!team_of(comm)) return work();
  agree_in_ensemble(comm, Meeting::end, [&] { return work(), 0U; });
}

void take_from_first_group(Vec vector) {
  MPI_Comm comm = comm_of(vector);
  const Team* team = ranks_in(comm) > 1 ? team_of(comm) : nullptr;
  if (!team) return;
  agree_in_ensemble(comm, Meeting::solution, [] { return 0U; });
  const WriteScalars entries(vector);
  MPI_Bcast(entries.begin(), static_cast<int>(entries.size()), MPIU_SCALAR, 0, *team->across);
}

}  // namespace ivanov
