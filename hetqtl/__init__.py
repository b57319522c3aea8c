"""hetqtl"""
