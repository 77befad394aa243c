"""Writes the files of this folder with NumPy."""

import numpy as np

ramp = np.arange(20)
x = ramp * (1 - 1j) / 32768
planes = np.array([x.real, x.imag])
for name, array in {
    "complex64": x.astype("<c8"),
    "complex128_be": x.astype(">c16"),
    "row": x[np.newaxis],
    "pairs": np.column_stack([ramp, -ramp]).astype("<i2"),
    "int64": np.column_stack([ramp, -ramp]).astype("<i8"),
    "planes": planes.astype("<f4"),
    "fortran": planes.T,
    "signals": np.column_stack([x, 2 * x]).astype("<c8"),
    "flat": x.astype("<c8").view("<f4"),
}.items():
    np.save(name, array)
