// What a run tells its user as soon as it sees it, and again in its message.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "radius/run.hpp"

namespace ivanov {

/// Every member that is not const is collective.
class Notices {
 public:
  Notices(MPI_Comm comm, const std::string& prefix) : comm_(comm), prefix_(prefix) {}

  /// Says nothing if the topic has come up before.
  void add(const std::string& topic, const std::string& sentence);
  /// All sentences so far, each after a space.
  const std::string& sentences() const { return sentences_; }

  /// Looks at the metric's solver, and at the latest steps.
  void watch_step(const Run& run, const std::vector<Step>& history);
  /// The misfit of this level's solution changes by `change` on the next level.
  void watch_jump(int level, double misfit, double change, double first_misfit, double noise);

 private:
  MPI_Comm comm_;
  const std::string& prefix_;
  std::set<std::string> topics_;
  std::string sentences_;
};

}  // namespace ivanov
