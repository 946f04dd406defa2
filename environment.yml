# DOLFINx and the other dependencies from conda-forge. `make` installs them into .venv, and reads
# each as one word on a line of its own. For an environment of your own:
#
#     conda env create -f environment.yml
#     conda activate mreit
#     pip install --no-deps . brukerapi pynrrd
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
  # Left free, the solver may take BLIS with the reference LAPACK, which is up to six times slower.
  - libblas=*=*openblas
  # Draws 3D pictures where there is no display.
  - mesalib
  # Gmsh's geometry kernel. Its default build brings some sixty packages for video and viewers.
  - occt=*=novtk*
  # The dependencies in pyproject.toml.
  - h5py>=3.11
  - lazy-loader>=0.4
  - matplotlib-base>=3.9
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
  # For brukerapi, which only PyPI has. pynrrd comes from there too: conda-forge's needs NumPy 1.
  - pyyaml
  # Its extra `test`. pip adds dcm2niix, whose Python module only PyPI has, and mypy and ruff, so that
  # every way of installing judges the code by the same versions.
  - hypothesis
  - ipykernel
  - jupytext>=1.16
  - nbclient
  - pytest
  - pytest-xdist>=3.8
