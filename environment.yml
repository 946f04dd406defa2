# DOLFINx and the other dependencies from conda-forge. This file has not been run.
#
#     conda env create -f environment.yml
#     conda activate mreit
#     pip install --no-deps .
name: mreit
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=*real*
  - petsc4py
  - jupyterlab>=4
  - jupytext>=1.16
  # The dependencies in pyproject.toml.
  - h5py>=3.11
  - lazy-loader>=0.4
  - matplotlib>=3.9
  - meshio>=5.3.5
  - nibabel>=5.2
  - numpy>=2.2
  - pyamg>=5.3
  - pydantic>=2.7
  - pydicom>=3
  - python-gmsh>=4.13
  - pyvista>=0.45
  - rich>=13
  - scikit-image>=0.24
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tomli-w>=1
