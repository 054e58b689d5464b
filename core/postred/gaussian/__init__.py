"""Gaussian priors, noise, and conditioning on data."""
