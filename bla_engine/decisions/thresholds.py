"""Every threshold of the Table I tests, with its origin.

"Study" means that the value was chosen on the development loops of benchmarks/random_study.py.
Powers are mean squares; effects are relative rms amplitudes.
"""

# --- What counts as an answer

# Convention: −60 dB, below the distortion of most converters and the error of most solvers.
DEFAULT_MIN_EFFECT = 0.001
# Convention: a "no" from a test that would miss an effect of this size (−3 dB) says nothing.
BLIND = 0.7
# The 90 % point of the normal distribution: a detectable effect is found 9 times in 10.
POWER_QUANTILE = 1.2816
# Convention: levels closer than this change a cubic's gain by under half of its own size.
MIN_LEVEL_RATIO = 1.2
# Noise below this share of the output (−100 dB) is under the resolution of a 16-bit converter.
NO_NOISE = 1e-5

# --- What the data must offer

# A jackknife over fewer groups has under 3 degrees of freedom, and its 1 % point is above 9.
MIN_SEEDS = 4
# G = Y/U has the relative bias exp(−SNR) and no finite variance; at this power SNR of the mean
# input the bias is 5e-5 (Pintelon and Schoukens, System Identification, 2012, section 2.4).
MIN_INPUT_SNR = 10.0
# |mean U|² overstates the input by its relative variance. That first-order correction is capped.
MOST_INPUT_SCATTER = 0.5
# Convention: the share of the lines that must be usable for a test to speak for the band.
MIN_COVERAGE = 0.1
# Single precision resolves 1e-7 in amplitude; this is that in power, relative to the output.
ROUNDING = 1e-14
# Projecting a covariance on [1, −G] subtracts terms that each carry thousands of roundings.
CANCELLATION = 1e-12
# A line says nothing about noise if rounding and transient may be more than this share of it.
FLOOR_SHARE = 0.5

# --- Bands and standard errors

# Lines over which weights are smoothed. Weights that followed single lines would bias their sums.
WEIGHT_SPAN = 9.0
# Complex values that a band needs: the log of their mean power then has a skewness under 0.3.
MIN_BAND_DOF = 12
# The most degrees of freedom granted to a standard error, as lines are never quite Gaussian.
MODEL_DOF = 60.0
# Bands of one width share their jackknife, which is counted as at most this many times its own.
POOLED_BANDS = 3.0
# Convention: a part of the band is quoted for sensitivity only if it is this much better.
WHOLE_BAND_PREFERENCE = 2.0
# Convention: the bound for narrow effects holds in this share of the narrowest bands.
NARROW_SHARE = 0.75
# Standard errors under which a band is not ranked: its p-value is above 0.06 before correction.
CANNOT_BE_SIGNIFICANT = 1.5
# Standard errors beyond which a side condition is taken to be no chance: 3e-5 per look.
BEYOND_CHANCE = 4.0

# --- Heavy tails

# Study: light-tailed noise never gives one group of seeds this many times the others' power...
DOMINANCE = 3.5
# ...unless groups are small. The mean of n squared Gaussian values exceeds 1 + 2√(x/n) + 2x/n
# with a probability under exp(−x) (Laurent and Massart's bound); this is x.
TAIL_RARITY = 8.0

# --- Leakage, transients and stray lines

# Leakage and misfit are estimated from spectra that they have already blurred, which understates
# them: by up to a half for a mode whose time constant is half a period.
SAFETY = 2.0
# Settling to 1e-8 takes 18 time constants τ. Behind an integrator, a lag of τ lifts the total's
# leakage over the noise's by a share under x + x², where x = 3τ/N: one x per this many periods.
SETTLE_PER_PERIOD_OF_MEMORY = 6.0
# Convention: a line this far above its neighbours, and alike at all levels, is mains hum.
SPUR_HEIGHT = 10.0
# Convention: leakage counts as the noise if it outweighs the rest at this share of the lines.
LEAKY_LINES = 0.5
# The least share of the noise that is taken as the plant's own. A bound is then above `BLIND`
# unless the noise is known to 0.2 %.
LEAST_OWN_NOISE = 1e-3
# A transient of time constant τ puts (2τ/N)² times as much into the mean of two periods as into
# their difference. This covers time constants of up to five periods.
SLOW_TRANSIENT = 100.0
# Convention: beside a transient of this share of the output power, the plant is not in the state
# that it is asked about.
LARGE_TRANSIENT = 0.01
# Convention: what differs between periods without any noise to cause it matters from here (−40 dB).
NOT_REPEATING = 0.01

# --- Drift

# Lines over which the agreement of neighbours is averaged; 16 groups then resolve a share of 0.15.
DRIFT_SPAN = 33.0
# Sixteen groups estimate the power of a drift that all lines share with 15 degrees of freedom,
# which falls below a third of the truth once in a hundred.
DRIFT_SAFETY = 3.0
# A gain error that all lines share is one χ² value with one degree of freedom: its 0.05 % point.
SHARED_ERROR_QUANTILE = 12.0

# --- Fewer than MIN_SEEDS realisations, where no replicates show the tails

# Impulsive noise of this kurtosis is allowed for; Laplace noise has 6, cubed Gaussian noise 46.
UNSEEN_KURTOSIS = 30.0
# A gain that wanders like a random walk makes the total of one record exceed this many times its
# noise once in 200: the ratio of Σ a/m² over even and over odd m, for exponential a.
WANDERING_GAIN = 4.0
# The noise is taken to be no wandering gain if its power differs by less than this between levels.
STEADY_NOISE = 0.2
# Distortion ties lines together, which inflates the variance of a sum over them by up to this.
UNSEEN_COHERENCE = 4.0

# --- One realisation, whose total comes from the roughness of G

ROUGHNESS_ORDER = 6  # leaves under −60 dB of a resonance that is 8 lines wide
ROUGHNESS_SPAN = 21  # lines averaged, for about 5 independent values
ROUGHNESS_OVERLAP = 4.0  # lines per independent value, from the filter's autocorrelation
# Early over late part of the impulse response: chance, with 5 values each, exceeds it in 2 %.
SHAPE_SHOWS = 4.0
SHAPE_RESIDUE = 1e-10  # in power: what the differences leave of a G that is smooth over the band

# --- Unexcited lines

# Convention: G is not interpolated across a hole this many times the usual spacing of the lines...
WIDE_HOLE = 4.0
# ...and there, as outside the band, it may be this many times its largest known value.
UNKNOWN_GAIN = 10.0
