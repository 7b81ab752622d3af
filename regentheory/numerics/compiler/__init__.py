"""Support for compiled kernels. No code outside this folder touches LLVM or Numba's private classes.

These interfaces change between releases of Numba, so they are kept together, and each module says why it is needed.

- `compiling` and `caching` compile a function and keep its machine code on disk.
- `vectors` holds a short row of floats in one register.
- `products` adds up the products of an excursion's components.
- `xoshiro` advances several random streams with one instruction.

An *intrinsic* is a function that only compiled code can call. Its Python body runs at compile time, and returns
the function's signature together with a function that emits its LLVM instructions.
"""
