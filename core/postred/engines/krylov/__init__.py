"""Galerkin projection of a large sparse system on a block rational Krylov basis."""
