"""The kinds of target. Each takes its figure from the results, which are keyed by case and tool."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

OURS = "geofield"
TIMES = {"seconds": "time", "further": "time of a further field", "product": "time of a product"}


class Target(NamedTuple):
    """A bound on a figure. `figure` raises KeyError if something that it needs did not run."""

    what: str
    figure: Callable  # of a case's results, and of all
    bound: float
    show: Callable
    is_floor: bool = False
    needs: tuple = ()  # the other cases that `figure` reads


def faster(times, of="seconds"):
    """Require the fastest peer to take at least so many times as long."""

    def figure(tools, _):
        return min(_of_peers(tools, of, lambda peer: peer[of])) / tools[OURS][of]

    return Target(f"the fastest peer's {TIMES[of]} over geofield's", figure, times, ratio, True)


def costs(times, *others, of="seconds", over=None, called=None):
    """Allow so many times the mean time of other cases."""

    def figure(tools, results):
        return tools[OURS][of] / statistics.mean(results[x][OURS][over or of] for x in others)

    what = f"{TIMES[of]} over that {called or f'of “{others[0]}”'}"
    return Target(what, figure, times, ratio, needs=others)


def memory(gigabytes):
    """Bound the process's peak."""
    return Target("peak memory", lambda tools, _: tools[OURS]["bytes"], gigabytes * 1e9, size)


def error(bound):
    """Bound geofield's error."""
    return Target("error", lambda tools, _: tools[OURS]["error"], bound, small)


def mixes(bound):
    """Bound the autocorrelation of a Markov chain over its length."""
    what = "the chain's autocorrelation"
    return Target(what, lambda tools, _: tools[OURS]["autocorrelation"], bound, "{:.2g}".format)


def agrees(standard_errors):
    """Bound the distance between a peer's estimates and geofield's."""

    def figure(tools, _):
        return max(_of_peers(tools, "answer", lambda peer: difference(peer, tools[OURS])))

    what = "distance from the peer's estimates, in standard errors"
    return Target(what, figure, standard_errors, "{:.2g}".format)


def _of_peers(tools, key, figure):
    if found := [
        figure(result) for tool, result in tools.items() if tool != OURS and key in result
    ]:
        return found
    raise KeyError(key)


def difference(peer, ours):
    """Return the largest difference between two answers, in the units of geofield's."""
    return np.max(np.abs(np.subtract(peer["answer"], ours["answer"])) / ours.get("units", 1))


def ratio(value):
    """Show a ratio."""
    return f"{float(f'{value:.3g}'):,g}×"


def size(count):
    """Show a number of bytes."""
    return f"{count / 1e6:,.0f} MB"


def small(value):
    """Show an error."""
    return f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-") if value else "0"


def duration(seconds):
    """Show a time."""
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):,g} s"
