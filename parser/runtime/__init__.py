"""Devices, threads and compiling. Every use of a private interface of torch or numba is here."""
