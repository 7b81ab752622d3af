"""Support for compiled kernels. No code outside this folder touches LLVM or Numba's private classes."""
