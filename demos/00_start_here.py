# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # The demos, in the order to read them
#
# Each stands alone, and simulates its own data. Choose *Run All Cells*. The `.py` file of the same name is
# the same demo as a script, also under `mpirun`; that is why only rank 0 prints.
#
# ## Scans
#
# 1. [From MR images to conductivity](images_to_conductivity.ipynb): each step, also for your own arrays.
# 2. [Choosing a method](choosing_a_method.ipynb): `fast` against `fit`, from 1 to 20 mA.
# 3. [A volume](volume.ipynb): pad electrodes, and results in PyVista.
# 4. [A head](head.ipynb): one conductivity for each tissue, from three slices.
# 5. [From a plan to a study](plan_and_study.ipynb): choosing a montage, and one table of several subjects.
# 6. [Fibres](fibres.ipynb): conductivity tensors from diffusion tensors.
#
# ## Meshes and models
#
# 7. [The forward problem](forward_problem.ipynb): potentials on a Gmsh mesh, against an exact voltage.
# 8. [Your own mesh](own_mesh.ipynb): the solvers on DOLFINx functions.
# 9. [Offline and online](offline_online.ipynb): a reduced model with a rigorous error bound.
#
# ## The paper
#
# 10. [The paper's experiment](shepp_logan.ipynb): Harmonic Bz and its reduced version.
# 11. [The convergence theorem](convergence_theorem.ipynb): its rate, measured.
