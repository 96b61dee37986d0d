"""Prints a CMake list: the prefix and its folder for packages, then petsc4py's version, headers and PETSc."""
import sys
import sysconfig
from pathlib import Path

site = Path("lib", "python{}.{}".format(*sys.version_info), Path(sysconfig.get_path("platlib")).name)
places = [sys.prefix, site]
try:
    import petsc4py
except ImportError:
    pass
else:
    configuration = petsc4py.get_config()
    petsc = Path(configuration["PETSC_DIR"], configuration["PETSC_ARCH"])
    places += [petsc4py.__version__, petsc4py.get_include(), petsc]
print(*places, sep=";")
