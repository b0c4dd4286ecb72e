"""Park energy on frames, from both the direct and the quadrature axis."""

import math

from detectors._kernel import F64, kernel


@kernel
def park_energy(modes: F64, start: int, turn_rad: float, window: int, out: F64) -> None:
    """out[k − start] = ξ(k), the mean of |c_dif|² over the `window` frames that end at frame k.

    With z = α + jβ and v_d + j·v_q = z·e^(−jφ), |c_dif(k)| = |z(k) − z(k−1)·e^(j·turn)|. That needs
    no θ, and has no blind angle. A lone mode has no Park transform, and is only differenced.
    """
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    alpha, beta = modes[0], modes[-1]
    for n in range(out.size):
        total = 0.0
        for k in range(start + n - window + 1, start + n + 1):
            if modes.shape[0] == 1:
                total += (alpha[k] - alpha[k - 1]) ** 2
            else:
                total += (alpha[k] - cos * alpha[k - 1] + sin * beta[k - 1]) ** 2
                total += (beta[k] - sin * alpha[k - 1] - cos * beta[k - 1]) ** 2
        out[n] = total / window
