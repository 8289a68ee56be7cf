from bayesdeg.numerics.jit import jit


def scaling(factor):
    """Kernels that differ only in what they close over."""

    @jit
    def scaled(x):
        return factor * x

    return scaled
