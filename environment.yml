# All that the package, the examples and the tests need:
#   conda env create -f environment.yml && conda activate ivanov
name: ivanov
channels:
  - conda-forge
  - nodefaults
dependencies:
  # To run.
  - python
  - petsc=*=real_*
  - slepc=*=real_*
  - petsc4py
  - openmpi
  - mpi4py
  - libblas=*=*openblas
  - hdf5=*=mpi_*
  - zlib
  - libzip
  - libmatio
  - numpy
  - matplotlib-base
  - h5py
  # To build.
  - c-compiler
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - eigen
  - nlohmann_json
  - pybind11
  - scikit-build-core
  - pip
  - git
  # For the examples and the tests.
  - fenics-dolfinx
  - scipy
  - pandas
  - netcdf4
  - pytest
  - gtest
  - make
