#include "record/json.hpp"

#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <type_traits>
#include <variant>
#include <vector>

#include "io/files.hpp"
#include "model/counts.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "record/reasons.hpp"

namespace ivanov {
namespace {

using Json = nlohmann::ordered_json;

/// Adding a key keeps the version. Changing what one means takes a new version, and a migration here.
constexpr int summary_format = 1;

/// Moves members to a JSON object or from one, so that each record lists its keys once.
struct Archive {
  Json& json;
  bool writing;

  template <class Member>
  void operator()(const char* key, Member& member) {
    if (writing || json.contains(key)) Archive{json[key], writing}.transfer(member);
  }

  template <class Value>
  void transfer(Value& value);
  template <class Value>
  void transfer(std::optional<Value>& value) {
    if (!writing && !json.is_null()) value.emplace();
    if (value) transfer(*value);
  }
  template <class Value>
  void transfer(std::vector<Value>& values) {
    if (writing) json = Json::array();
    if (!writing) values.resize(json.size());
    for (std::size_t i = 0; i < values.size(); ++i) Archive{json[i], writing}.transfer(values[i]);
  }
};

#define FIELD(member) archive(#member, record.member)

void list(Archive& archive, Counts& record) {
  for (const auto& [key, member] : count_fields) archive(key, record.*member);
}

void list(Archive& archive, Step& record) {
  FIELD(step), FIELD(level), FIELD(rho), FIELD(lambda), FIELD(misfit), FIELD(residual), FIELD(step_length);
  FIELD(full_hessian), FIELD(nonconvex), FIELD(relative_error), FIELD(counts), FIELD(final_radius);
}

void list(Archive& archive, CurvePoint& record) {
  FIELD(rho), FIELD(lambda), FIELD(misfit), FIELD(level), FIELD(subproblems), FIELD(nonconvex_subproblems);
  FIELD(relative_error), FIELD(lagrangian_min_eigenvalue);
}

void list(Archive& archive, LevelSummary& record) {
  FIELD(unknowns), FIELD(reason), FIELD(steps), FIELD(rho), FIELD(lambda), FIELD(misfit), FIELD(eta);
  FIELD(discretisation_error), FIELD(counts);
}

void list(Archive& archive, DerivativeTest& record) {
  FIELD(callback), FIELD(measure), FIELD(value), FIELD(passed);
}

void list(Archive& archive, Axis& record) { FIELD(name), FIELD(size), FIELD(points); }

void list(Archive& archive, GroupSummary& record) {
  FIELD(name), FIELD(count), FIELD(misfit), FIELD(delta), FIELD(delta_estimate), FIELD(weight);
}

void list(Archive& archive, FieldSummary& record) {
  FIELD(name), FIELD(count), FIELD(ball), FIELD(scale), FIELD(least), FIELD(greatest), FIELD(relative_error);
}

void list(Archive& archive, Gain& record) { FIELD(name), FIELD(real), FIELD(imaginary); }

void list(Archive& archive, Summary& record) {
  int version = summary_format;
  archive("format_version", version);
  FIELD(converged), FIELD(reason), FIELD(message), FIELD(method), FIELD(heuristic), FIELD(steps), FIELD(rho),
      FIELD(lambda);
  FIELD(misfit), FIELD(residual), FIELD(duality_gap), FIELD(delta), FIELD(delta_estimate), FIELD(tau),
      FIELD(window_lower), FIELD(window_upper);
  FIELD(relative_error), FIELD(lagrangian_min_eigenvalue), FIELD(verdict), FIELD(counts), FIELD(seconds);
  FIELD(model_seconds), FIELD(metric_seconds), FIELD(shape), FIELD(labels), FIELD(levels), FIELD(history);
  FIELD(curve), FIELD(derivative_tests), FIELD(axes), FIELD(data_axes), FIELD(prior), FIELD(sigma),
      FIELD(misfit_type);
  FIELD(data_left_out), FIELD(null_space_size), FIELD(on_lower_bound), FIELD(on_upper_bound),
      FIELD(error_bar_counts);
  FIELD(aim), FIELD(length), FIELD(smoothness), FIELD(outliers), FIELD(groups), FIELD(ball), FIELD(fields);
  FIELD(complex_data), FIELD(gains);
}

void list(Archive& archive, Memo& record) {
  if (archive.writing) {
    for (const auto& entry : record.values)
      std::visit([&](const auto& value) { archive.json[entry.first] = value; }, entry.second);
    return;
  }
  record.restoring = true;
  for (const auto& [key, value] : archive.json.items()) {
    if (value.is_boolean()) record.values[key] = value.get<bool>();
    if (value.is_number()) record.values[key] = value.get<double>();
    if (value.is_string()) record.values[key] = value.get<std::string>();
  }
}

void list(Archive& archive, SavedState& record) {
  FIELD(fingerprint), FIELD(progress), FIELD(misfit), FIELD(summary);
}

#undef FIELD

template <class Value>
void Archive::transfer(Value& value) {
  if constexpr (std::is_enum_v<Value>) {
    if (writing) json = name(value);
    if (!writing) from_name(json.get<std::string>(), value);
  } else if constexpr (std::is_aggregate_v<Value>) {
    list(*this, value);
  } else if (writing) {
    json = value;
  } else if (!json.is_null()) {
    json.get_to(value);
  }
}

template <class Record>
std::string dump(Record record) {
  Json json;
  Archive{json, true}.transfer(record);
  // A file name need not be UTF-8, and JSON must.
  return json.dump(1, ' ', false, Json::error_handler_t::replace) + "\n";
}

template <class Record>
void load(const std::string& source, const std::string& path, Record& record) {
  try {
    Json json = Json::parse(source);
    const Json& summary = json.contains("progress") ? json.at("summary") : json;
    const int version = summary.at("format_version");
    require(version <= summary_format, path, " has summary format ", version,
            ", and this release reads up to ", summary_format);
    Archive{json, false}.transfer(record);
  } catch (const Json::exception& error) {
    throw InputError(text(path, " does not hold a summary: ", error.what()));
  }
}

}  // namespace

std::string to_json(const Summary& summary) { return dump(summary); }
std::string to_json(const Step& step) { return dump(step); }
std::string to_json(const SavedState& state) { return dump(state); }
void from_json(const std::string& json, const std::string& path, Summary& summary) {
  load(json, path, summary);
}
void from_json(const std::string& json, const std::string& path, SavedState& state) {
  load(json, path, state);
}

void write_summary(MPI_Comm comm, const std::string& path, const Summary& summary) {
  if (!in_first_group(comm)) return;
  on_root(comm, [&] {
    AtomicFile file(path);
    file.write(to_json(summary));
    file.commit();
  });
}

Summary read_summary(MPI_Comm comm, const std::string& path) {
  std::string json;
  on_root(comm, [&] { json = text(open_input(path).rdbuf()); });
  broadcast(comm, json);
  Summary summary;
  from_json(json, path, summary);
  return summary;
}

}  // namespace ivanov
