"""What the SDK and the server share: errors, result types and the npz encoding. Needs only NumPy.

This package is internal. Its public names are exported by `postred` and `postred_client`.
"""
