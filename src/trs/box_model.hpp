// A quadratic model of low rank in a ball and a box. It takes no product.
#pragma once

#include "ball/ball.hpp"
#include "subspace/diagonal_form.hpp"
#include "trs/request.hpp"
#include "trs/search_space.hpp"

namespace ivanov {

/// A step s in the box, with the model's value and gradient there. Its vectors never change.
struct BoxPoint {
  Ref<Vec> step;
  Ref<Vec> gradient;
  Ref<Vec> normal;       ///< M x
  Ref<Vec> step_normal;  ///< M s
  double change = 0;
  double squared_norm = 0;
  double squared_length = 0;
  /// The last projected solution on the way here. Its multiplier and damping make the merit
  /// m(s) + lambda/2 |x|^2 + sigma/2 |s|^2.
  ModelStep choice;

  Ref<Vec> merit_gradient(const ModelStep& with) const;
  BoxPoint part(const WorkingSet& entries) const;
};

/// The entries that no bound holds at a point, and the merit's gradient on them.
struct Face {
  Ref<Vec> mask;
  Ref<Vec> residual;
  Ref<Vec> direction;  ///< The residual, preconditioned.
  double norm = 0;     ///< A lower bound on the residual's norm, if the preconditioner is exact.
};

/// The model has the matrix B + floor M, and takes its value and gradient from the point that it is at.
class BoxModel {
 public:
  explicit BoxModel(const Ball& ball) : entries_(ball.metric), bounds_(&*ball.box) {}

  /// Returns the step of zero.
  BoxPoint pose(Vec anchor, Vec gradient);
  /// The matrix must outlive its use. `highest` is its scale, and `rounding` the error of a gradient.
  void set_matrix(const LowRank& matrix, double floor, double highest, double rounding = 0);
  /// What B lacks is closer to sigma diag(M) than to floor M, so that shifts the preconditioner.
  void set_shift(double sigma) { sigma_ = sigma; }
  /// The same model for points that are parts on the space's working set.
  BoxModel on(const SearchSpace& space) const;

  /// The bounds on a step.
  const Box& box() const { return box_; }
  const LowRank& matrix() const { return *matrix_; }
  InnerProduct& metric() const { return entries_.metric(); }
  double floor() const { return floor_; }
  double highest() const { return highest_; }
  double rounding() const { return rounding_; }

  /// The point at this step, by the model's matrix or given a matrix times the way there.
  BoxPoint moved(const BoxPoint& from, Vec step, Vec image = nullptr) const;
  Face face(const BoxPoint& point) const;
  /// The same without the direction and the norm, which take a solve.
  Face unsolved_face(const BoxPoint& point) const;
  ModelStep describe(const BoxPoint& point) const;

  /// Adds x, which lets a solution follow a change of lambda, and the null space, which no preconditioner
  /// knows.
  void add_essentials(SearchSpace& space, const BoxPoint& point, Vec mask) const;
  /// The form of B + shift M on the space, about the point. Its `probe` is the merit's gradient along the
  /// modes that are free.
  DiagonalForm form_on(const SearchSpace& space, const SearchSpace::Modes& modes, const BoxPoint& point,
                       Vec mask, double shift) const;
  /// The form of B on the face of the point, about the anchor. It takes a solve for each column of G.
  DiagonalForm form(const BoxPoint& point, Vec probe) const;

 private:
  WorkingSet entries_;
  const Box* bounds_;
  Box box_;
  Ref<Vec> anchor_;
  BoxPoint origin_;
  const LowRank* matrix_ = nullptr;
  double floor_ = 0;
  double sigma_ = 0;
  double highest_ = 0;
  double rounding_ = 0;
};

/// Turns a form about the point into one about the anchor. Returns the point's coordinates in it.
Coordinates recentre(DiagonalForm& form, const SearchSpace& space, const SearchSpace::Modes& modes,
                     const BoxPoint& point, Vec mask);

}  // namespace ivanov
