"""Prints a CMake list: petsc4py's headers, the petscconf.h that it was built for, and the folder for packages."""
import sys
import sysconfig
from pathlib import Path

import petsc4py

configuration = petsc4py.get_config()
petsc = Path(configuration["PETSC_DIR"], configuration["PETSC_ARCH"])
site = Path("lib", "python{}.{}".format(*sys.version_info), Path(sysconfig.get_path("platlib")).name)
print(petsc4py.get_include(), petsc / "include/petscconf.h", site, sep=";")
