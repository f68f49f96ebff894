"""How geofield does each task, with default arguments but for a case's options."""

import importlib
import tempfile
import warnings
from collections import deque
from pathlib import Path

import numpy as np
from clock import best_time, compared, further, timed
from targets import duration

import geofield as gf

# gstat's default classes of distance on the unit square.
EDGES = np.linspace(0, 2**0.5 / 3, 16)


def do(case, **inputs):
    """Return a case's result, with the first warning that it gave."""
    # Names and modules load on first use, and no timing includes imports. A field by FFT loads
    # only what it needs, since every further library lengthens the search for BLAS's threads.
    is_by_fft = case.further and not case.geographic and len(case.shape) == 2
    for name in ["simulator"] if is_by_fft else gf.__all__:
        getattr(gf, name)
    for name in ["threadpoolctl", *([] if is_by_fft else ["scipy.ndimage", "scipy.sparse.linalg"])]:
        importlib.import_module(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = globals()[case.task](case, **inputs)
    return result | ({"warning": str(caught[0].message)} if caught else {})


def simulate(case, points=None, coords=None, values=None, *, build=gf.simulator):
    """Stream fields."""
    where, rng = case.grid if points is None else points, np.random.default_rng(3)

    def draw(count):
        deque(source.stream(count, rng), maxlen=0)

    with timed() as result:
        data = None if coords is None else gf.Observations(coords, values)
        source = build(case.model, where, data=data, **case.options)
        draw(case.fields)
    report = source.report
    result |= further(case, draw) | {"error": report.covariance_error, "note": report.method}
    if getattr(report, "interval_count", 0):
        result["autocorrelation"] = report.autocorrelation
        result["note"] += f"; chains of {report.chain_steps:,} steps"
    return result


def categories(case, **inputs):
    """Stream fields of categories."""
    return simulate(case, **inputs, build=gf.CategoricalSimulator)


def krige(case, coords, values):
    """Map the mean and the variance."""
    grid = case.grid
    with timed() as result:
        kriging = gf.Kriging(case.model, gf.Observations(coords, values), **case.options)
        prediction = kriging.predict(grid)
    places = compared(prediction.mean.size)
    answer = [*prediction.mean.flat[places], *prediction.variance.flat[places]]
    return result | {"error": prediction.report.mean_error, "answer": answer}


def krige_mean(case, coords, values):
    """Map the mean alone."""
    with timed() as result:
        kriging = gf.Kriging(case.model, gf.Observations(coords, values))
        mean = kriging.predict_mean(case.grid)
    return result | _checked(kriging, case.grid, mean)


def krige_raster(case, coords, values):
    """Read a GeoTIFF's grid, map the mean on it and write that as another."""
    importlib.import_module("rasterio")
    with tempfile.TemporaryDirectory() as folder:
        raster = Path(folder, "raster.tif")
        gf.write_fields(raster, np.zeros(case.shape, np.float32), case.grid)
        with timed() as result:
            grid = gf.Grid.from_raster(raster)
            kriging = gf.Kriging(case.model, gf.Observations(coords, values))
            mean = kriging.predict_mean(grid)
            gf.write_fields(Path(folder, "map.tif"), {"mean": mean}, grid)
    return result | _checked(kriging, grid, mean)


def _checked(kriging, grid, mean):
    """Return a map's error: that reported for some nodes alone, plus its distance from those."""
    places = compared(mean.size)
    nodes = [axis[i] for axis, i in zip(grid.axes, np.unravel_index(places, grid.shape))]
    alone = kriging.predict(np.column_stack(nodes))
    error = alone.report.mean_error + np.abs(alone.mean - mean.flat[places]).max()
    return {"error": error, "answer": list(mean.flat[places]), "note": alone.report.method}


def variogram(case, coords, values):
    """Estimate the variogram from every pair within the last edge."""
    with timed() as result:
        empirical = gf.empirical_variogram(gf.Observations(coords, values), EDGES)
    return result | {"answer": list(empirical.semivariance)}


def fit(case, coords, values):
    """Maximise the likelihood, from a template that knows nothing of the true parameters."""
    with timed() as result:
        data = gf.Observations(coords, values)
        fitted = gf.fit_likelihood(gf.Exponential() + gf.Nugget(), data, restricted=False)
    names = ("exponential.variance", "exponential.length", "nugget.variance")
    answer, errors = ([of[x] for x in names] for of in (fitted.parameters, fitted.standard_errors))
    note = ", ".join(f"{x} {value:.4g} ± {e:.2g}" for x, value, e in zip(names, answer, errors))
    return result | {"answer": answer, "units": errors, "note": note}


def operator(case):
    """Multiply a field by the covariance, beside SciPy's transforms of twice the grid."""
    fft, rng = importlib.import_module("scipy.fft"), np.random.default_rng(3)
    field, padded = rng.random(case.grid.size), rng.random([2 * n for n in case.shape])
    with timed() as result:
        covariance = gf.covariance_operator(case.model, case.grid, workers=1)
        covariance @ field
    result["product"] = best_time(covariance.matvec, field)
    result["transforms"] = best_time(lambda x: fft.irfftn(fft.rfftn(x)), padded)
    note = f"on one thread, a product takes {duration(result['product'])}"
    return result | {"error": covariance.error, "note": note}


def modes(case):
    """Find the modes of the Karhunen-Loève expansion."""
    with timed() as result:
        expansion = gf.KarhunenLoeve(case.model, case.grid, **case.options)
    note = f"they keep {expansion.variance_share:.0%} of the variance"
    return result | {"error": expansion.report.covariance_error, "note": note}
