"""The methods: a clean `Problem` in, a `Fit` out.

The five published families are `hhr`, `hippo`, `composite`, `mgap` and `eps`. `baselines` has the
methods that they are compared with, and `common` what several of them share. `abilities` and
`fits` are the interface that they all meet.
"""
