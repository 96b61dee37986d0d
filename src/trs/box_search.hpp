// The minimisation of a model of low rank in a ball and a box.
#pragma once

#include "trs/box_model.hpp"

namespace ivanov {

/// An iteration adds the preconditioned residual of the free entries to a small search space, solves the
/// subproblem on that space, and clamps the result to the box. Clamping upsets the balance along large
/// curvatures. If that loses much of the gain, it solves again: within the bounds if it stopped fewer entries
/// than the space has directions, and otherwise with those entries held.
class BoxSearch {
 public:
  /// A minimisation takes no more, even where its solves cost nothing beside a product.
  static constexpr long most_iterations = 30;
  /// The Ritz vectors that a full search space keeps at least.
  static constexpr Index kept_directions = 10;

  /// The model must outlive it, and may change between searches.
  explicit BoxSearch(const BoxModel& model)
      : whole_(model), model_(model), space_(WorkingSet(model.metric())) {}

  /// Forgets the directions that it has searched along.
  void restart() { space_ = SearchSpace(WorkingSet(whole_.metric())); }
  /// Forgets its last moves, as the model has another anchor.
  void reset();
  void suggest(Vec direction);

  /// Starts a search. Returns the solution on the search space, which is not yet clamped.
  ModelStep propose(const BoxPoint& point, const Face& face, const Request& request);
  /// Goes on for at most so many iterations, while they gain much beside the gain of all, or beside `stake`
  /// if that is less. Returns how many it took.
  long minimise(const Request& request, long iterations, double tolerance = 0, double stake = infinity);
  /// Where that has led.
  Ref<Vec> step() const { return space_.entries().spread(point_.step, start_); }
  const ModelStep& choice() const { return point_.choice; }
  /// All of these.
  BoxPoint solve(const BoxPoint& point, const Request& request, double stake = infinity);

 private:
  struct Proposal {
    ModelStep choice;
    Ref<Vec> direction;
    Coordinates tangent;  ///< Of the path in lambda, on the search space.
  };

  void choose_entries(const BoxPoint& point, const Face& face);
  void extend(const Request& request);
  Proposal project(const BoxPoint& point, Vec mask, Request request, bool bounded = false) const;
  double advance(const Request& request);
  void land(double squared_radius);

  const BoxModel& whole_;
  Ref<Vec> start_;
  // These are all on the working set.
  BoxModel model_;
  SearchSpace space_;
  Index kept_ = kept_directions;
  BoxPoint point_;
  Face face_;
  Proposal proposal_;
  Ref<Vec> last_move_;
  /// A curvature that is added to all others after a move has failed, and fades as moves succeed.
  double caution_ = 0;
};

/// The point of the box that is nearest to zero in the ball's norm.
Ref<Vec> nearest_point(const Ball& ball);

}  // namespace ivanov
