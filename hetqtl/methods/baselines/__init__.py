"""What the papers compare with: `lasso`, `scad`, `enet`, `ridge`, `lad-lasso` and `marginal`."""
