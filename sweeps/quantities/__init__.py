"""Single numbers per point, with intervals, for maps and for export."""
