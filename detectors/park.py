"""Park energy on frames, from both the direct and the quadrature axis."""

import math

from detectors._kernel import F64, lean_kernel
from detectors.lanes import LANES, fill, load, store


@lean_kernel
def park_energy(modes: F64, start: int, turn_rad: float, window: int, out: F64) -> None:
    """out[k − start] = ξ(k), the mean of |c_dif|² over the `window` frames that end at frame k.

    With z = α + jβ and v_d + j·v_q = z·e^(−jφ), |c_dif(k)| = |z(k) − z(k−1)·e^(j·turn)|. That needs
    no θ, and has no blind angle. A lone mode has no Park transform, and is only differenced.
    """
    cos, sin = fill(math.cos(turn_rad)), fill(math.sin(turn_rad))
    alpha, beta = modes[0], modes[-1]
    for n in range(0, out.size, LANES):
        energy, left = fill(0.0), out.size - n
        for k in range(start + n - window + 1, start + n + 1):
            a, last_a = load(alpha, k, left), load(alpha, k - 1, left)
            if modes.shape[0] == 1:
                energy += (a - last_a) * (a - last_a)
            else:
                b, last_b = load(beta, k, left), load(beta, k - 1, left)
                real, imaginary = a - cos * last_a + sin * last_b, b - sin * last_a - cos * last_b
                energy += real * real
                energy += imaginary * imaginary
        store(out, n, left, energy * fill(1 / window))
