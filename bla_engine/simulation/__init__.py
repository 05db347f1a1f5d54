"""From a system, an excitation and seeds to records, and from those to a `Summary`."""
