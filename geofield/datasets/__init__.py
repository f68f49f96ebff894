"""Example data."""

from importlib import resources

import numpy as np

from geofield.data._observations import Observations
from geofield.frames._labels import Labels

__all__ = ["coal_seam"]


def coal_seam() -> Observations:
    """Return the thickness of a coal seam at 75 boreholes.

    The data come from the SAS/STAT User's Guide (SAS Institute), where they are the example for
    PROC VARIOGRAM and PROC SIM2D. The guide models them with
    ``Gaussian(variance=7.4599, length=30.1111)`` and a known mean of 40.1173.

    Returns
    -------
    Observations
        The coordinates ``East`` and ``North``, and the thickness ``Thick``.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.datasets.coal_seam()
    <Observations: 75 points in 2-D>
    """
    with (resources.files(__name__) / "coal_seam.csv").open() as file:
        names = file.readline().strip().split(",")
        table = np.loadtxt(file, delimiter=",")
    return Observations(table[:, :2], table[:, 2], labels=Labels(names[:2], names[2:]))
