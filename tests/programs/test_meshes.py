"""The count of products does not depend on the mesh."""
import pytest
from conftest import in_window, solve


@pytest.mark.parametrize("dimensions, coarse, fine", [(2, 32, 512), (3, 16, 64)])
def test_products_grow_by_at_most_30_percent(dimensions, coarse, fine):
    first = solve("diffusion", "-dim", dimensions, "-cells", coarse, "-ivanov_rtol 1e-2")
    second = solve(
        "diffusion", "-dim", dimensions, "-cells", fine, "-ivanov_rtol 1e-2 -ivanov_delta", first["delta"], ranks=2
    )
    assert in_window(first) and in_window(second)
    assert second["counts"]["products"] <= 1.3 * first["counts"]["products"]
