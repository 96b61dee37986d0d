// MATLAB's MAT-files of version 5 to 7, through matio. Version 7.3 is HDF5.
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "io/unpack.hpp"

#ifdef IVANOV_HAS_MATIO
#include <matio.h>

#include "io/binary.hpp"
#include "io/extent.hpp"
#include "io/mat_layout.hpp"
#include "io/sparse.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

using MatVariable = std::shared_ptr<matvar_t>;

class MatFile {
 public:
  explicit MatFile(const std::string& path) {
    // matio would print its complaints, and abort on some. Its versions differ in the constness of the
    // message.
    Mat_LogInitFunc("ivanov", [](int, auto*) {});
    file_.reset(Mat_Open(path.c_str(), MAT_ACC_RDONLY));
    require(file_ != nullptr, path, " has a damaged MAT header");
  }

  MatVariable next(bool with_data) {
    return {with_data ? Mat_VarReadNext(file_.get()) : Mat_VarReadNextInfo(file_.get()), Mat_VarFree};
  }

 private:
  std::unique_ptr<mat_t, int (*)(mat_t*)> file_{nullptr, Mat_Close};
};

/// Calls `visit` for the variable or, if it is a single structure, for its fields.
void for_each_leaf(const matvar_t* variable, const std::string& name,
                   const std::function<void(const matvar_t&, const std::string&)>& visit) {
  if (!variable || !variable->dims || variable->rank < 1) return;
  const Extent extent(variable->dims, variable->dims + variable->rank);
  if (variable->class_type != MAT_C_STRUCT || count_of(extent) != 1 || !variable->data)
    return visit(*variable, name);
  auto* structure = const_cast<matvar_t*>(variable);
  char* const* fields = Mat_VarGetStructFieldnames(variable);
  for (unsigned i = 0; fields && i < Mat_VarGetNumberOfFields(structure); ++i)
    for_each_leaf(Mat_VarGetStructFieldByIndex(structure, i, 0), text(name, "/", fields[i] ? fields[i] : ""),
                  visit);
}

std::string name_of(const MatVariable& variable) { return text("/", variable->name ? variable->name : ""); }

Variable describe(const matvar_t& variable, const std::string& name) {
  if (variable.class_type < MAT_C_SPARSE || variable.class_type > MAT_C_UINT64) return {name};
  return {name, Extent(variable.dims, variable.dims + variable.rank)};
}

template <class Number>
Sequence numbers(const MatVariable& owner, const void* data, Index size) {
  return {size, [owner, data](Index first) -> Sequence::Next {
            return [next = static_cast<const Number*>(data) + first]() mutable {
              return static_cast<double>(*next++);
            };
          }};
}

Sequence numbers(const MatVariable& owner, matio_types type, const void* data, Index size,
                 const std::string& name) {
  using Reader = Sequence (*)(const MatVariable&, const void*, Index);
  const std::pair<matio_types, Reader> readers[] = {
      {MAT_T_DOUBLE, numbers<double>},      {MAT_T_SINGLE, numbers<float>},
      {MAT_T_INT8, numbers<std::int8_t>},   {MAT_T_UINT8, numbers<std::uint8_t>},
      {MAT_T_INT16, numbers<std::int16_t>}, {MAT_T_UINT16, numbers<std::uint16_t>},
      {MAT_T_INT32, numbers<std::int32_t>}, {MAT_T_UINT32, numbers<std::uint32_t>},
      {MAT_T_INT64, numbers<std::int64_t>}, {MAT_T_UINT64, numbers<std::uint64_t>}};
  for (const auto& [known, reader] : readers) {
    if (known == type && (data || size == 0)) return reader(owner, data, size);
  }
  throw InputError(name + " is damaged: its numbers cannot be read");
}

/// The values of an array, which matio holds as two if they are complex.
Sequence values_of(const MatVariable& owner, const matvar_t& array, const void* data, Index size,
                   const std::string& name) {
  if (!array.isComplex || !data) return numbers(owner, array.data_type, data, size, name);
  const auto* parts = static_cast<const mat_complex_split_t*>(data);
  const auto from = [real = numbers(owner, array.data_type, parts->Re, size, name),
                     imaginary = numbers(owner, array.data_type, parts->Im, size, name)](Index first) {
    return [re = real.from(first), im = imaginary.from(first)] { return Value(re().real(), im().real()); };
  };
  return {size, from, true};
}

class Dense : public Source {
 public:
  Dense(const MatVariable& owner, const matvar_t& array, const Extent& sizes, const std::string& name) {
    set_extent(*this, sizes, name);
    values_ = values_of(owner, array, array.data, shape.rows * shape.columns, name);
    complex = values_.complex;
    require(array.nbytes == values_.size * Mat_SizeOf(array.data_type), name,
            " is damaged: its numbers do not fit its shape");
  }

  void read(int /*part*/, int /*parts*/, const Sink& sink) override {
    const Sequence::Next next = values_.from(0);
    for (Index i = 0; i < values_.size; ++i) give(*this, Order::columns, i, next(), sink);
  }

 private:
  Sequence values_;
};

std::unique_ptr<Source> open_sparse(const MatVariable& owner, const matvar_t& variable, const Extent& sizes,
                                    const std::string& name) {
  const auto* arrays = static_cast<const mat_sparse_t*>(variable.data);
  require(arrays && arrays->jc && arrays->njc > 0, name, " is damaged: its offsets cannot be read");
  // The arrays may have room for more entries than there are.
  const Index entries = arrays->jc[arrays->njc - 1];
  require(entries <= arrays->nir && entries <= arrays->ndata, name,
          " is damaged: its arrays do not fit its shape");
  // Other programs do store a logical array's doubles, which matio takes for bytes. All that they store is
  // true.
  const bool doubles_as_bytes = variable.isLogical && arrays->ndata >= 8 * Index{arrays->nir};
  return compressed_source(
      name, sizes,
      {Order::columns, numbers(owner, MAT_T_UINT32, arrays->jc, arrays->njc, name),
       numbers(owner, MAT_T_UINT32, arrays->ir, entries, name),
       doubles_as_bytes ? constant(1, entries) : values_of(owner, variable, arrays->data, entries, name)});
}

}  // namespace

std::unique_ptr<Source> open_mat(const std::string& path, const Wanted& wanted) {
  const MatLayout layout(path, wanted.memory);
  std::vector<Variable> variables;
  std::vector<std::size_t> owners;
  MatFile listing(path);
  for (std::size_t index = 0; index < layout.variables(); ++index) {
    const MatVariable variable = listing.next(false);
    require(variable != nullptr, path, " is damaged: its variable ", index + 1, " cannot be read");
    if (name_of(variable) == "/") continue;  // MATLAB keeps its objects in a variable with no name.
    for_each_leaf(variable.get(), name_of(variable), [&](const matvar_t& leaf, const std::string& name) {
      variables.push_back(describe(leaf, name));
      owners.push_back(index);
    });
  }
  const std::size_t chosen = choose_variable(variables, wanted, path);
  const std::string name = path + ":" + variables[chosen].name;
  layout.verify(owners[chosen]);

  MatFile file(path);
  for (std::size_t index = 0; index < owners[chosen]; ++index) file.next(false);
  const MatVariable owner = file.next(true);
  require(owner != nullptr, name, " is damaged, or too large for the memory");
  std::unique_ptr<Source> source;
  for_each_leaf(owner.get(), name_of(owner), [&](const matvar_t& leaf, const std::string& leaf_name) {
    const Variable found = describe(leaf, leaf_name);
    if (found.name != variables[chosen].name || !found.extent || !found.defect.empty()) return;
    source = leaf.class_type == MAT_C_SPARSE ? open_sparse(owner, leaf, *found.extent, name)
                                             : std::make_unique<Dense>(owner, leaf, *found.extent, name);
  });
  require(source != nullptr, name, " is damaged");
  source->parallel = false;
  source->order = Order::columns;
  note_choice(variables, chosen, *source);
  return source;
}

}  // namespace ivanov
#else
std::unique_ptr<ivanov::Source> ivanov::open_mat(const std::string& path, const Wanted& /*wanted*/) {
  fail_without(path, "a MAT-file", "matio (libmatio-dev)", "save it with -v7.3");
}
#endif
