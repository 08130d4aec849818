"""hybfit in place of EDIpack's own bath fit. It needs only the `ed` object that the driver already has."""

from hybfit.interop.edipack.fitter import chi2_fitgf

__all__ = ["chi2_fitgf"]
