// Events for -log_view, which also keep their own wall time.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

class Event {
 public:
  /// PETSc returns the same event for a name that it knows, so nothing needs to be kept between runs.
  explicit Event(const char* name) { check(PetscLogEventRegister(name, PETSC_OBJECT_CLASSID, &id_)); }

  class Scope {
   public:
    explicit Scope(Event& event) : event_(event), start_(MPI_Wtime()) {
      (void)PetscLogEventBegin(event_.id_, nullptr, nullptr, nullptr, nullptr);
    }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope() {
      (void)PetscLogEventEnd(event_.id_, nullptr, nullptr, nullptr, nullptr);
      event_.seconds_ += MPI_Wtime() - start_;
    }

   private:
    Event& event_;
    double start_;
  };

  double seconds() const { return seconds_; }

 private:
  PetscLogEvent id_ = 0;
  double seconds_ = 0;
};

}  // namespace ivanov
