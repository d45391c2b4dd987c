"""Fits of the product's own models to GITT, PITT and CV."""
