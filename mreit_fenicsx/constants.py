"""Physical constants, in SI units."""

import math

MU0 = 4e-7 * math.pi
GAMMA = 2.6752218744e8  # the proton's gyromagnetic ratio, rad/(s T)
MM = 1e-3  # metres
