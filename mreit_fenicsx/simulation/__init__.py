"""Simulated scans with a known conductivity, from a discretisation that shares nothing with the solvers."""

from .builtin import PHANTOMS
from .experiment import Simulation, simulate
from .faults import Faults
from .phantoms import Phantom
from .protocol import Slices
from .space_field import biot_savart, wire_bz

__all__ = ["PHANTOMS", "Faults", "Phantom", "Simulation", "Slices", "biot_savart", "simulate", "wire_bz"]
