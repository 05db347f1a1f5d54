"""Windows over neighbouring lines, and the polynomial and rational fits on them."""
