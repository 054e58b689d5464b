"""Requests and replies as bytes, within their limits."""
