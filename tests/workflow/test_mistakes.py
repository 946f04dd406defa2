from dataclasses import replace

import numpy as np
import pytest
from scans import error, simulated, turned, with_bz, with_first

import mreit_fenicsx as mreit
from mreit_fenicsx.electrodes.finding import Size
from mreit_fenicsx.electrodes.placement import Placer, StatedPad

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


def warnings_of(scan, method="fit", **options):
    return " ".join(mreit.reconstruct(scan, method, progress=False, **options).warnings)


@pytest.mark.parametrize("phantom", ["disc", "chest", "limb"])
@pytest.mark.parametrize(
    ("factor", "cause"), [(-1, "wrong sign"), (1e3, "bz_unit"), (1e-3, "bz_unit"), (-1e9, "bz_unit")]
)
def test_a_wrong_sign_or_unit_is_refused(phantom, factor, cause):
    with pytest.raises(mreit.InputError, match=f"injection 1: .*{cause}"):
        mreit.reconstruct(
            with_bz(simulated(phantom, current=2e-3).scan, lambda bz: factor * bz), progress=False
        )


@pytest.mark.parametrize("pixels", [32, 48])
def test_sound_data_on_coarse_pixels_raise_no_alarm(pixels):
    inspection = mreit.inspect(simulated(pixels=pixels, injections=4).scan)
    assert inspection.faults + inspection.warnings == ()


@pytest.mark.mpi
def test_force_goes_on_and_keeps_the_warning():
    scan = simulated().scan
    first = scan.injections[0]
    assert "wrong sign" in warnings_of(
        with_first(scan, source=first.sink, sink=first.source), "fast", force=True, max_iterations=2
    )


def test_a_misplaced_electrode_or_wrong_current_is_named():
    scan = simulated().scan
    assert "misplaced" in warnings_of(with_first(scan, source=turned(scan.injections[0].source, 0.15)))
    assert "Check the current" in warnings_of(with_first(scan, current=0.015))


def test_data_that_no_conductivity_explains_give_a_warning():
    scan = simulated().scan
    jump = 2e-8 * (np.linalg.norm(scan.grid.centres(), axis=-1) < 0.01)
    assert "cannot explain the data" in warnings_of(
        with_first(scan, bz=scan.injections[0].bz + jump), max_iterations=20
    )


@pytest.mark.mpi
def test_one_injection_is_for_fit_alone():
    simulation = simulated(injections=1)
    result = mreit.reconstruct(simulation.scan, progress=False)
    assert result.method == "fit"
    assert "along the current are poorly determined" in result.warnings[0]
    assert error(result.conductivity, simulation.truth) < 0.4 * error(0.6, simulation.truth)
    with pytest.raises(mreit.InputError, match="two injections"):
        mreit.reconstruct(simulation.scan, "bz", progress=False)


def test_the_same_injection_twice_is_refused_or_flagged():
    scan = simulated().scan
    twice = replace(scan, injections=(scan.injections[0],) * 2)
    with pytest.raises(mreit.InputError, match="parallel"):
        mreit.reconstruct(twice, "fast", progress=False)
    assert "parallel" in warnings_of(twice)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "fats"}, "Did you mean 'fast'"),
        ({"method": "bz", "tv_weight": 1.0}, "belongs to the method `fit`"),
        ({"method": "fit", "stabilisation": 0.1}, "belongs to"),
        ({"denoising": -1}, "denoising"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"max_iterations": 0}, "iteration limit"),
    ],
)
@pytest.mark.mpi
def test_bad_options(options, cause):
    with pytest.raises(mreit.InputError, match=cause):
        mreit.reconstruct(simulated().scan, progress=False, **options)


def test_users_text_stays_text_in_jupyter():
    html = replace(simulated().scan, warnings=("<script>&",))._repr_html_()
    assert "&lt;script&gt;&amp;" in html


def test_the_sign_of_bz_does_not_matter_while_the_electrodes_are_found():
    simulation, unknown = simulated(pixels=48), StatedPad(size=Size(0.02))

    def found(scan):
        pairs = (
            Placer(i.bz, scan.mask, scan.grid, None).electrodes(unknown, unknown) for i in scan.injections
        )
        placed = (replace(i, source=a, sink=b) for i, (a, b) in zip(scan.injections, pairs, strict=True))
        return mreit.reconstruct(replace(scan, injections=tuple(placed)), "fast", progress=False)

    right, wrong = found(simulation.scan), found(with_bz(simulation.scan, np.negative))
    assert error(wrong.conductivity, right.conductivity) < 1e-3
    assert np.allclose(wrong.current_density, -right.current_density, atol=0.01 * right.current_density.max())
    stated = mreit.reconstruct(simulation.scan, "fast", progress=False)
    assert error(right.conductivity, simulation.truth) < 1.1 * error(stated.conductivity, simulation.truth)
