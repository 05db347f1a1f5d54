"""Table I for every point of a store."""

from typing import Any

from bla_engine.decisions import DEFAULT_MIN_EFFECT
from sweeps.results.table.rows import Criteria, read_rows
from sweeps.results.view import View
from sweeps.results.where import Where
from sweeps.store.storage import Location

__all__ = ["decision_table"]


def decision_table(
    store: Location,
    where: Where = None,
    *,
    significance: float = 0.01,
    min_effect: float = DEFAULT_MIN_EFFECT,
    fdr: bool = False,
) -> list[dict[str, Any]]:
    """Decide Table I at the points of a store, finished or not.

    Parameters
    ----------
    store : str or path
        A folder or an ``s3://`` URL.
    where : str or dict, optional
        As ``--where``, or a dict of numbers, lists and slices. A slice includes both ends.
        Selecting on ``sigma_r`` picks the levels that are compared.
    significance : float
        Bound on the probability of a false "yes", for each verdict.
    min_effect : float
        Effects up to this relative rms amplitude do not count; 0.01 is 1 %.
    fdr : bool
        Make `significance` bound the expected share of false ones among all "yes" of a verdict.

    Returns
    -------
    list of dict
        One row per point and output, as ``bla table --format json`` prints them. A `BlaWarning`
        says what is missing.

    Examples
    --------
    >>> import sweeps
    >>> [row] = sweeps.decision_table("paper.zarr", {"sigma_w": 0.75})
    >>> row["type_i"], row["type_ii"]
    ('no', 'yes')
    """
    view = View(store, where)
    rows = [row.as_dict() for row in read_rows(view, Criteria(significance, min_effect, fdr))]
    view.warn()
    return rows
