"""Simulated scans with a known conductivity, from a discretisation that shares nothing with the solvers."""

from .builtin import PHANTOMS
from .experiment import Simulation, simulate
from .phantoms import Phantom
from .protocol import Slices
from .space_field import biot_savart, wire_bz

__all__ = ["PHANTOMS", "Phantom", "Simulation", "Slices", "biot_savart", "simulate", "wire_bz"]
