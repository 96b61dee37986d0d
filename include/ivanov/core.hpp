// Errors, and the few PETSc helpers that every other header needs.
#pragma once

#include <petscksp.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>

#define IVANOV_API __attribute__((visibility("default")))

namespace ivanov {

/// Any failure. A collective call throws it on every rank. Not converging is a reason, not an error.
class IVANOV_API Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A failure that the caller can mend: a bad option, size, value or file.
class IVANOV_API InputError : public Error {
 public:
  using Error::Error;
};

/// Throws a PETSc error code as an Error with PETSc's message. Not collective.
IVANOV_API void check(PetscErrorCode code);

/// A counted reference to a PETSc object. It converts to the raw handle, and may outlive PetscFinalize.
template <class Handle>
class Ref {
 public:
  Ref() = default;
  /// Shares `raw`: the caller keeps its own reference, and destroys it as usual.
  Ref(Handle raw) : raw_(raw) {
    if (raw_) check(PetscObjectReference(reinterpret_cast<PetscObject>(raw_)));
  }
  Ref(const Ref& other) : Ref(other.raw_) {}
  Ref(Ref&& other) noexcept : raw_(std::exchange(other.raw_, nullptr)) {}
  Ref& operator=(Ref other) noexcept {
    std::swap(raw_, other.raw_);
    return *this;
  }
  ~Ref() { release(); }

  operator Handle() const { return raw_; }
  Handle get() const { return raw_; }
  /// The place for a PETSc constructor to put a new object: `VecDuplicate(x, y.out())`.
  Handle* out() {
    release();
    return &raw_;
  }

 private:
  void release() noexcept {
    if (raw_ && !PetscFinalizeCalled) (void)PetscObjectDestroy(reinterpret_cast<PetscObject*>(&raw_));
    raw_ = nullptr;
  }
  Handle raw_ = nullptr;
};

/// This rank's entries of a vector, to read (`ReadView`) or change (`WriteView`). Not collective.
///
/// On a complex PETSc those two hold a copy of the real parts, which a `WriteView` puts in the vector's place
/// when it ends. `ReadScalars` and `WriteScalars` are the entries themselves on any PETSc.
template <bool writable, class Number = double>
class View {
 public:
  using Scalar = std::conditional_t<writable, Number, const Number>;
  explicit View(Vec vector) : vector_(vector) {
    check(VecGetLocalSize(vector, &size_));
    check(VecGetOwnershipRange(vector, &first_, nullptr));
    if constexpr (writable) {
      check(VecGetArray(vector, &stored_));
    } else {
      check(VecGetArrayRead(vector, &stored_));
    }
    if constexpr (copies) {
      copy_.resize(size_);
      for (PetscInt i = 0; i < size_; ++i) copy_[i] = PetscRealPart(stored_[i]);
      data_ = copy_.data();
    } else {
      data_ = stored_;
    }
  }
  View(const View&) = delete;
  View& operator=(const View&) = delete;
  ~View() {
    if constexpr (writable) {
      for (PetscInt i = 0; copies && i < size_; ++i) stored_[i] = data_[i];
      (void)VecRestoreArray(vector_, &stored_);
    } else {
      (void)VecRestoreArrayRead(vector_, &stored_);
    }
  }

  Scalar& operator[](PetscInt local) const { return data_[local]; }
  Scalar* begin() const { return data_; }
  Scalar* end() const { return data_ + size_; }
  PetscInt size() const { return size_; }
  /// The global index of entry 0.
  PetscInt first() const { return first_; }

 private:
  static constexpr bool copies = !std::is_same_v<Number, PetscScalar>;

  Vec vector_;
  std::conditional_t<writable, PetscScalar, const PetscScalar>* stored_ = nullptr;
  std::vector<Number> copy_;
  Scalar* data_ = nullptr;
  PetscInt size_ = 0;
  PetscInt first_ = 0;
};
using ReadView = View<false>;
using WriteView = View<true>;
using ReadScalars = View<false, PetscScalar>;
using WriteScalars = View<true, PetscScalar>;

/// Sets `out` to an operator times `in`.
using Product = std::function<void(Vec in, Vec out)>;

/// A MatShell from vectors laid out like `domain` to vectors like `range`. Collective.
IVANOV_API Ref<Mat> shell_matrix(Vec range, Vec domain, Product product, Product transpose = {});

/// Ends the setting of a matrix's entries. Collective.
inline void assemble(Mat matrix) {
  check(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
}

/// A zero vector of `size` entries, spread evenly over the ranks. Collective.
IVANOV_API Ref<Vec> make_vector(MPI_Comm comm, PetscInt size);

/// A zero vector laid out like `like`. Collective.
IVANOV_API Ref<Vec> duplicate(Vec like);

/// Fills with standard normal numbers that do not depend on the number of ranks. Collective.
IVANOV_API void fill_normal(Vec vector, std::uint64_t seed);

struct MetricFamily;

/// The inner product (u, v) = u^T M v of the ball. Without a matrix, M is the identity.
struct Metric {
  /// M: symmetric and possibly a shell. It is positive definite, but for the directions of its MatNullSpace,
  /// which the ball leaves free.
  Ref<Mat> matrix;
  Ref<KSP> solver;  ///< Inverts M. Optional: the default is conjugate gradients.
  /// Optional, for error bars: applies a square R with R R^T = M. The default is a polynomial in M.
  Product root = {};
  /// If set, the data choose among these metrics, of which this is the first guess. See `learned_metric`.
  std::shared_ptr<const MetricFamily> family = {};
};

/// A draw from the Gaussian with mean zero and the covariance M^-1, in a vector like this one. It has no part
/// in the null space, and does not depend on the number of ranks. Collective.
IVANOV_API Ref<Vec> sample_prior(const Metric& metric, Vec like, std::uint64_t seed);

}  // namespace ivanov
