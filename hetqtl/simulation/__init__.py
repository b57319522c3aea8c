"""The simulated designs that `hetqtl simulate` writes."""
