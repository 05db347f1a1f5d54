"""The period of a measured signal and its excited lines, for estimators and records alike."""
