"""The implementation of the public API, which is imported from `hetqtl` itself."""
