"""What the SDK and the server share: fields, errors, result types and the npz encoding.

It needs only NumPy, and is internal. Its public names are exported by `postred` and
`postred_client`.
"""
