// Preloaded into one rank, this moves the last bit of its BLAS products, as another processor's kernels do.
#include <dlfcn.h>

#include <cmath>

namespace {

template <class... Arguments>
void call_next(const char* name, Arguments... arguments) {
  reinterpret_cast<void (*)(Arguments...)>(dlsym(RTLD_NEXT, name))(arguments...);
}

using In = const void*;

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): these are BLAS's names.
extern "C" [[gnu::visibility("default")]] void dgemv_(In transpose, In m, In n, const double* alpha, In a,
                                                      In lda, In x, In incx, In beta, void* y, In incy) {
  const double moved = std::nextafter(*alpha, 0.0);
  call_next("dgemv_", transpose, m, n, &moved, a, lda, x, incx, beta, y, incy);
}

extern "C" [[gnu::visibility("default")]] void dgemm_(In left, In right, In m, In n, In k,
                                                      const double* alpha, In a, In lda, In b, In ldb,
                                                      In beta, void* c, In ldc) {
  const double moved = std::nextafter(*alpha, 0.0);
  call_next("dgemm_", left, right, m, n, k, &moved, a, lda, b, ldb, beta, c, ldc);
}
// NOLINTEND(readability-identifier-naming)
