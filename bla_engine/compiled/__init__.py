"""What kernels are built with: the compile cache, elementwise loops and a SIMD type."""
