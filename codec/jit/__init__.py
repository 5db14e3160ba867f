"""What kernels are written with: typed pointers, structs and vectors, compiled by numba and cached as object code.

Kernels see memory through `Ptr` and `Struct` rather than numpy arrays, because each array argument costs
reference counting and each array index a test for a negative value.
"""
