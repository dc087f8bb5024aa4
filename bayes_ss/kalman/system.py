"""The matrices of a linear Gaussian state-space model.

    y_t     = d_t + Z_t a_t + X_t beta + e_t,    Var(e_t) = H_t
    a_{t+1} = c_t + T_t a_t + w_t,               Var(w_t) = Q_t

``Q`` stands for Durbin and Koopman's ``R Q R'``. Kernels report on *readouts*, the linear
functions ``w0_t + W_t a_t + Wx_t beta``, so that no covariance of all the states is stored.
"""

from typing import NamedTuple

from bayes_ss.aliases import Array

# How a state starts. WIDE is KNOWN for a state that is independent of the others at the start:
# the filter carries it like a diffuse one, so even a vast prior variance costs no digits.
KNOWN, DIFFUSE, STATIONARY, WIDE = 0, 1, 2, 3


class System(NamedTuple):
    """Contiguous arrays. A time axis, marked ``n``, has length one if nothing varies.

    Steps with the same transition may share one place on that axis, by ``transition_index``.
    """

    d: Array  # (n, p)
    Z: Array  # (n, p, m)
    X: Array  # (n, p, k)
    H: Array  # (n, p, p)
    c: Array  # (n, m)
    T: Array  # (n, m, m)
    Q: Array  # (n, m, m)
    a1: Array  # (m,) mean of the states that start KNOWN or WIDE
    P1: Array  # (m, m) and their covariance
    b: Array  # (k,) prior mean of beta
    s: Array  # (k,) prior standard deviation of beta; one where the prior is flat
    w0: Array  # (n, o)
    W: Array  # (n, o, m)
    Wx: Array  # (n, o, k)
    start: Array  # (m,) integers: KNOWN, DIFFUSE, STATIONARY or WIDE
    flat: Array  # (k,) integers: one where beta has a flat prior
    transition_index: Array  # (n,) integers: where step t lies on the time axis of c, T and Q
