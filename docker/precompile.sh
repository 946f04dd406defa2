#!/bin/sh
# Compile the forms into the active Python's environment, where all its users find them. It does so by
# solving small cases: a form depends on the method, the kind of cell and the number of injections, but
# not on the mesh, the data or the number of ranks.
set -eu
installed=$(python -c 'from mreit_fenicsx.backend.form_cache import INSTALLED; print(INSTALLED)')
mkdir -p "$installed"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export XDG_CACHE_HOME="$scratch/cache"

# The images are thrown away, so the warning about one injection is of no interest.
python -W ignore::UserWarning - <<'PYTHON'
import mreit_fenicsx as mreit

for injections in (1, 2, 3, 4):
    scan = mreit.simulate("disc", pixels=48, injections=injections).scan
    for method in ("fit",) if injections == 1 else ("bz", "rbz", "fast", "fit"):
        mreit.reconstruct(scan, method, progress=False)

for injections in (2, 3, 4):
    scan = mreit.simulate("tank", pixels=24, injections=injections).scan
    for method in ("bz", "rbz", "fast"):
        mreit.reconstruct(scan, method, max_iterations=1, progress=False)

for phantom, pixels in (("disc", 48), ("tank", 24)):
    for impedance in (0, 0.01):
        case = mreit.simulate(phantom, pixels=pixels, pad="round", contact_impedance=impedance)
        for method in ("bz", "rbz", "fast", "fit"):
            mreit.reconstruct(case.scan, method, max_iterations=1, progress=False)
        mreit.fit_regions(case.scan, case.labels)

for phantom, pixels in (("fibres", 48), ("fibre-tank", 24)):
    case = mreit.simulate(phantom, pixels=pixels)
    for method in ("bz", "rbz", "fast", "fit"):
        mreit.reconstruct(case.scan, method, max_iterations=1, progress=False)
    mreit.fit_regions(case.scan, case.labels)
PYTHON
mreit shepp-logan --cells 40 --method bz --method rbz --method fast -o paper

for form in "$XDG_CACHE_HOME"/fenics/mreit/*; do
    if [ -d "$form" ]; then mv "$form" "$installed"; fi
done
chmod -R a+rX "$installed"
