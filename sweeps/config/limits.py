"""Sizes past which a config is refused at once. All lie well above real use."""

MAX_SAMPLES = 2**20
MAX_RECORD = 2**24  # samples of one realisation, settling included
MAX_SEEDS = 10**9
MAX_AXES = 16
MAX_AXIS_VALUES = 10**5
MAX_POINTS = 10**8
MAX_REALISATIONS = 10**11
