import struct

import h5py
import numpy as np
import pytest
import scipy.io
from case_builder import VOXEL, save_mat73

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.images.formats import read_volume

A, B, C = np.random.default_rng(0).normal(size=(3, 6, 5, 2))


def element(kind, content):
    return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)


def opaque(name, kind):
    """A string or table as MATLAB saves it: no shape, and a reference into a workspace with no name."""
    numbers = element(6, struct.pack("<2I", 13, 0)) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    reference = element(14, numbers + element(6, bytes(4)))
    return element(14, element(6, struct.pack("<2I", 17, 0)) + names + reference) + reference


def classic(path):
    runs = np.array([(B,), (C,)], [("Bz", object)])
    cells = np.array([None, "text"], object)
    cells[0] = C
    scipy.io.savemat(
        path, {"scan": {"note": "text", "mA": 10, "slab": {"Bz": A}}, "runs": runs, "cells": cells}
    )
    path.write_bytes(path.read_bytes() + opaque(b"operator", b"string"))


def hdf5(path):
    save_mat73(path, **{"scan/slab/Bz": A, "#refs#/b": B, "#refs#/c": C, "scan/mA": np.ones((1, 1))})
    with h5py.File(path, "r+") as file:
        references = [[file["#refs#/b"].ref], [file["#refs#/c"].ref]]
        file.create_dataset("runs/Bz", data=references, dtype=h5py.ref_dtype)
        file.create_dataset("cells", data=references[1:], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = (
            b"cell"
        )
        file.create_dataset("operator", data=np.ones((6, 2), "u4")).attrs["MATLAB_class"] = b"string"


@pytest.mark.parametrize("write", [classic, hdf5])
def test_images_inside_structs_and_cells(tmp_path, write):
    write(path := tmp_path / "a.mat")
    for variable, array in {"scan.slab.Bz": A, "runs(1).Bz": B, "runs(2).Bz": C, "cells{1}": C}.items():
        np.testing.assert_array_equal(read_volume(path, variable=variable, voxel_mm=VOXEL)[0], array)
    for variable, message in {
        None: r"several arrays .*runs\(2\).Bz",
        "scan": "is a MATLAB struct. Name one of scan.slab.Bz",
        "scan.mA": "is a MATLAB number",
        "scan.slab.bz": "Did you mean 'scan.slab.Bz'",
    }.items():
        with pytest.raises(InputError, match=message):
            read_volume(path, variable=variable, voxel_mm=VOXEL)


def test_the_only_image_needs_no_name(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"scan": {"Bz": A, "voxel": [1, 2, 3]}, "note": "text"})
    path.write_bytes(path.read_bytes() + opaque(b"log", b"table"))
    np.testing.assert_array_equal(read_volume(path, voxel_mm=VOXEL)[0], A)
