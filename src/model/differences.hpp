// A model whose Jacobian comes from differences.
#pragma once

#include <functional>
#include <optional>

#include "ball/box.hpp"

namespace ivanov {

/// Each unknown costs an evaluation at every point, and a vector of the data's length.
constexpr PetscInt most_differenced_unknowns = 100;

/// The two vectors lay out x and F(x). Collective.
Model differenced_model(const std::function<bool(Vec x, Vec y)>& evaluate, Vec domain, Vec range,
                        const std::optional<Box>& box);

}  // namespace ivanov
