"""The quantities of a report, as the page's script reads them."""

import base64
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from bla_engine.arrays import Real
from sweeps.config.points import LEVEL
from sweeps.fitting.models import Models
from sweeps.plots.values import COLOUR_MAP, LOG_SPAN, MAY_BE_ZERO, NO_VALUE, axis_label
from sweeps.quantities.catalogue import QUANTITIES, RATIO, Quantity, Source
from sweeps.quantities.read import Options, read_quantities
from sweeps.results.view import View
from sweeps.text import printable

_MOST_MODES = 8
_COLOURS = 48


def pack_quantities(view: View, options: Options, models: Models | None) -> dict[str, Any]:
    """Describe every quantity that has a value. The page takes the effects from its rows."""

    def of(*sources: Source) -> list[Quantity]:
        return [quantity for quantity in QUANTITIES.values() if quantity.source in sources]

    def entry(quantity: Quantity, mode: int = 0) -> dict[str, Any]:
        return {
            "name": quantity.name,
            "label": printable(axis_label(view, quantity, mode)),
            "factor": 100 if quantity.unit == RATIO else 1,
            "mayBeAbsent": quantity.may_be_absent,
            "interval": options.describe_interval(quantity),
        }

    entries = []
    modes = min(models.mode_count(), _MOST_MODES) if models else 0
    batches = [(mode, of(Source.FIT)) for mode in range(modes)]
    for mode, quantities in [*batches, (0, of(Source.SHARES, Source.PEAK, Source.RUN))]:
        found = read_quantities(view, quantities, replace(options, mode=mode), models)
        for quantity in quantities:
            values = found.values[quantity.name]
            known = values[0][np.isfinite(values[0])]
            if known.size and (quantity.source is not Source.RUN or np.ptp(known)):
                notes = {"notes": found.doubts.get(quantity.name, [])}
                entries.append(entry(quantity, mode) | notes | _pack(view, values))
    entries += [entry(quantity) | {"answer": k} for k, quantity in enumerate(of(Source.TABLE))]
    return {
        "quantities": entries,
        "palette": [to_hex(c) for c in colormaps[COLOUR_MAP](np.linspace(0, 1, _COLOURS))],
        "noValue": NO_VALUE,
        "mayBeZero": MAY_BE_ZERO,
        "logSpan": LOG_SPAN,
    }


def _pack(view: View, values: Real) -> dict[str, Any]:
    """Write float32 in the page's order: (*row axes, [output], level, input, 3)."""
    if LEVEL not in view.positions:
        values = values[..., None, :, :]
    values = np.moveaxis(np.swapaxes(values, -3, -2), 0, -1)
    shape = values.shape[:-1] if view.channels else values.shape[:-4] + values.shape[-3:-1]
    with np.errstate(over="ignore"):
        return {"shape": shape, "data": base64.b64encode(values.astype("<f4").tobytes()).decode()}
