"""The estimation methods, one per file. To add one, list its class here."""

from bla_engine.estimators.methods.arbitrary_lpm import ArbitraryLpm
from bla_engine.estimators.methods.auto import Auto
from bla_engine.estimators.methods.base import Method
from bla_engine.estimators.methods.fast import Fast
from bla_engine.estimators.methods.fast_lpm import FastLpm
from bla_engine.estimators.methods.fast_lrm import FastLrm
from bla_engine.estimators.methods.robust import Robust
from bla_engine.estimators.methods.robust_lpm import RobustLpm
from bla_engine.estimators.methods.robust_lrm import RobustLrm
from bla_engine.estimators.methods.spectral import Spectral

_ALL = FastLpm, RobustLpm, Fast, Robust, FastLrm, RobustLrm, Spectral, Auto, ArbitraryLpm
METHODS: dict[str, type[Method]] = {method.name: method for method in _ALL}
