"""Functions of any element in one XDMF file."""
from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dolfinx import fem, io

from .._binding import collectively
from .._ensemble import in_first_group
from .._errors import InputError
from ._versions import geometry_of, is_continuous, is_mixed, is_real, make_space


def unmixed(name: str, function: Any) -> Iterator[tuple[str, Any]]:
    if not is_mixed(function.function_space):
        yield name, function
        return
    for number in range(function.function_space.num_sub_spaces):
        yield from unmixed(f"{name}_{number}", function.sub(number).collapse())


def write_functions(path: str | os.PathLike[str], mesh: Any, moments: Iterable[tuple[float, dict[str, Any]]]) -> None:
    """Each moment has a time, and the Functions at that time by their names."""
    path = Path(path)
    if path.suffix != ".xdmf":
        raise InputError(f"{path}: the name must end in .xdmf")

    def require_folder() -> None:
        if not os.access(Path(path).absolute().parent, os.W_OK):
            raise InputError(f"{path} cannot be written: its folder is missing or read-only")

    collectively(mesh.comm, require_folder)
    if not in_first_group(mesh.comm):
        return
    degree, spaces = geometry_of(mesh)[0].degree, {}
    with io.XDMFFile(mesh.comm, str(path), "w") as file:
        file.write_mesh(mesh)
        parts = ((time, part) for time, named in moments for each in named.items() for part in unmixed(*each))
        for time, (name, function) in parts:
            own = function.function_space
            cellwise = is_real(own) or (not is_continuous(own) and own.dofmap.dof_layout.num_dofs == 1)
            kind = *(("DG", 0) if cellwise else ("Lagrange", degree)), function.ufl_shape
            if kind not in spaces:
                spaces[kind] = make_space(mesh, *kind)
            shown = fem.Function(spaces[kind], name=name)
            shown.interpolate(function)
            file.write_function(shown, time)
