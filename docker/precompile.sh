#!/bin/sh
# Fill the form cache by solving small cases. A form depends on the method, the dimension and the
# number of injections, but not on the mesh, the data or the number of ranks.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# The images are thrown away, so the warning about one injection is of no interest.
python -W ignore::UserWarning - <<'PYTHON'
import mreit_fenicsx as mreit

for injections in (1, 2, 3, 4):
    scan = mreit.simulate("disc", pixels=48, injections=injections).scan
    for method in ("fit",) if injections == 1 else ("bz", "rbz", "fast", "fit"):
        mreit.reconstruct(scan, method, progress=False)

scan = mreit.simulate("tank", pixels=32).scan
for method in ("bz", "rbz", "fast"):
    mreit.reconstruct(scan, method, progress=False)

for phantom, pixels in (("disc", 48), ("tank", 24)):
    scan = mreit.simulate(phantom, pixels=pixels, pad="round", contact_impedance=0.01).scan
    mreit.reconstruct(scan, "fit", max_iterations=1, progress=False)

for scan in (mreit.simulate("fibres", pixels=48).scan, mreit.simulate("fibre-tank", pixels=24).scan):
    for method in ("bz", "rbz", "fast", "fit"):
        mreit.reconstruct(scan, method, max_iterations=1, progress=False)
PYTHON

mreit simulate disc --pixels 48 -o disc
mreit regions disc/case.toml --labels disc/labels.nii.gz -o regions
mreit shepp-logan --cells 40 --method bz --method rbz --method fast -o paper
