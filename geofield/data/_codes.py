"""Data whose values are the codes of categories."""

from collections.abc import Sequence

import attrs
import numpy as np

from geofield.data._observations import Observations, subset
from geofield.errors import InvalidValueError
from geofield.frames._categories import positions, recoded


def as_codes(data: Observations, names: Sequence[str]) -> Observations:
    """Return data whose values are codes in the order of the names."""
    if data.values.ndim > 1 or data.error_variance.any() or data.is_interval.any():
        raise InvalidValueError(
            "data of categories must hold one code in each row, with no error_variance or intervals"
        )
    own = data.labels.categories or names
    is_known = np.isin(data.values, np.arange(len(own)))
    codes = recoded(np.where(is_known, data.values, np.nan), positions(own, names))
    for row in np.flatnonzero(np.isnan(codes)):
        found = repr(own[int(data.values[row])]) if is_known[row] else f"{data.values[row]:g}"
        raise InvalidValueError(
            f"row {data.rows[row]} holds {found}, which is none of the categories "
            + ", ".join(f"{name!r} ({code})" for code, name in enumerate(names[:30]))
            + ", ..." * (len(names) > 30)
        )
    return subset(data, values=codes, labels=attrs.evolve(data.labels, categories=list(names)))
