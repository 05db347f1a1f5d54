"""Support for numba kernels: the compile cache and a SIMD type."""
