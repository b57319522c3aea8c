"""The papers' simulations and data analyses."""
